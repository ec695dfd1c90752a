"""Numba decorators that keep a function's signature visible to the type checker, and raw access to bytes."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_WORD_POINTER = ir.IntType(64).as_pointer()
# numba notices edits to a kernel's own file, but not to the helpers and constants compiled into it.
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))


def compiled(function: Function, allocates: bool = True) -> Function:
    """Compile on first use, and keep the result on disk under a name that changes with this package."""
    function.__qualname__ += f"_{_SOURCES:x}"
    options = {"nogil": True, "no_cfunc_wrapper": True, "_nrt": allocates}
    return cast(Function, numba.njit(cache=True, error_model="numpy", **options)(function))


def compiled_without_counting(function: Function) -> Function:
    """For a kernel that allocates nothing, and passes so many arrays that counting references is slow."""
    return compiled(function, allocates=False)


def inlined(function: Function) -> Function:
    """For small helpers that only kernels call. They may not allocate, which spares reference counting."""
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, array: int = 0) -> Any:
    """Of an element of the array among the arguments, whose index is the next argument."""
    data = context.make_array(signature.args[array])(context, builder, arguments[array]).data
    return builder.gep(data, [arguments[array + 1]])


def _memcpy(_context: Any, source: Any, start: Any, size: Any, target: Any, position: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into, origin = (_address(context, builder, signature, arguments, array) for array in (3, 0))
        cgutils.raw_memcpy(builder, into, origin, arguments[2], 1)
        return context.get_dummy_value()

    return numba.void(source, numba.intp, numba.intp, target, numba.intp), emit


def _word_at(_context: Any, data: Any, _position: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, _WORD_POINTER), align=1)

    return numba.uint64(data, numba.int64), emit


def _put_word(_context: Any, data: Any, _position: Any, _word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _WORD_POINTER), align=1)
        return context.get_dummy_value()

    return numba.void(data, numba.int64, numba.uint64), emit


# For contiguous byte arrays that do not overlap. On a few bytes it is several times faster than a loop.
memcpy: Callable[[Any, int, int, Any, int], None] = intrinsic(_memcpy)
# Eight bytes at any position, the first in the lowest bits.
word_at = intrinsic(_word_at)
put_word = intrinsic(_put_word)
