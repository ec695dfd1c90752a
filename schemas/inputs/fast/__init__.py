"""Compiled readers of one-line JSON objects and table rows, which leave all else to the general reader."""
