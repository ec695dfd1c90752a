"""Isconna as a library."""
