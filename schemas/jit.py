"""Numba decorators that keep a function's signature visible to the type checker."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the result on disk."""
    return cast(
        Function, numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, error_model="numpy")(function)
    )


def inlined(function: Function) -> Function:
    """For small helpers that only kernels call. They may not allocate, which spares reference counting."""
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))
