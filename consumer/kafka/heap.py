"""Keeps glibc from holding on to memory that a worker no longer uses. Other C libraries need none of this."""

import ctypes
import os


def use_one_heap_in_children() -> None:
    """With a heap for each of the clients' threads, some 50 MB more stay free but cannot be reused."""
    os.environ.setdefault("MALLOC_ARENA_MAX", "1")


def return_free_pages() -> None:
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
