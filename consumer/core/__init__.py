"""Routing, ordering, scoring and incidents. Nothing here does I/O or reads a clock."""
