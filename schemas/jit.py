"""Numba decorators that keep a function's signature visible to the type checker."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the result on disk."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """For small helpers in hot loops. They may not allocate, which spares them reference counting."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function))
