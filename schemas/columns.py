"""Flows as they are stored: a column for each field, since like values side by side compress well.

    ts i64[], at i64[], offset i64[], partition i32[], item i32[], extra_size u32[], src_size u16[],
    dst_size u16[], role u8[], late u8[], and then each flow's source, destination and extra, end to end

Numbers are in the machine's byte order, which is little-endian wherever numba's wheels run.
"""

from typing import Any

import numpy as np

from schemas.flows import ROW, Bytes, Rows, copy_text, index_packed_text, text_size
from schemas.jit import compiled, inlined, memcpy

ROW_BYTES = 42


def _field(name: str) -> tuple[int, int]:
    """Where it lies in a row, and its size."""
    assert ROW.fields
    return ROW.fields[name][1], ROW[name].itemsize


_NAMES = ("ts", "at", "offset", "partition", "item", "extra_size", "src_size", "dst_size", "role", "late")
_PLACES, _SIZES = (np.array(values) for values in zip(*map(_field, _NAMES), strict=True))
_STRIDE = ROW.itemsize
_BLOCK = 256  # Rows at a time, so that they stay in the nearest cache from one column to the next.


@inlined
def _move(
    source: Bytes, start: int, stride: int, target: Bytes, position: int, step: int, size: Any, count: int
) -> None:
    for index in range(count):
        memcpy(source, start + index * stride, size, target, position + index * step)


@inlined
def _move_column(
    source: Bytes, start: int, stride: int, target: Bytes, position: int, step: int, count: int
) -> None:
    # With a constant size, each copy is one instruction.
    size = min(stride, step)
    if size == 8:
        _move(source, start, stride, target, position, step, 8, count)
    elif size == 4:
        _move(source, start, stride, target, position, step, 4, count)
    elif size == 2:
        _move(source, start, stride, target, position, step, 2, count)
    else:
        _move(source, start, stride, target, position, step, 1, count)


@compiled
def rows_that_fit(rows: Rows, room: int) -> int:
    """How many rows it takes to fill `room` bytes, the last of them running over."""
    for index in range(len(rows)):
        room -= ROW_BYTES + text_size(rows[index])
        if room <= 0:
            return index + 1
    return len(rows)


@compiled
def to_columns(rows: Rows, text: Bytes) -> Bytes:
    count = len(rows)
    position = size = ROW_BYTES * count
    for row in rows:
        size += text_size(row)
    out, raw = np.empty(size, np.uint8), rows.view(np.uint8)
    for first in range(0, count, _BLOCK):
        column, block = 0, min(_BLOCK, count - first)
        for field in range(len(_SIZES)):
            width = _SIZES[field]
            _move_column(
                raw, first * _STRIDE + _PLACES[field], _STRIDE, out, column + first * width, width, block
            )
            column += width * count
        for index in range(first, first + block):
            position = copy_text(
                text, int(np.int64(rows[index]["start"])), text_size(rows[index]), out, position
            )
    return out


@compiled
def from_columns(data: Bytes, count: int) -> tuple[Rows, Bytes, bool]:
    """`data` has at least the columns. The flag says whether the sizes in them match the text."""
    rows = np.zeros(count, ROW)
    raw, expected = rows.view(np.uint8), 0
    for first in range(0, count, _BLOCK):
        column, block = 0, min(_BLOCK, count - first)
        for field in range(len(_SIZES)):
            width = _SIZES[field]
            _move_column(
                data, column + first * width, width, raw, first * _STRIDE + _PLACES[field], _STRIDE, block
            )
            column += width * count
        for index in range(first, first + block):
            expected += text_size(rows[index])
    text = np.empty(len(data) - ROW_BYTES * count, np.uint8)
    copy_text(data, ROW_BYTES * count, len(text), text, 0)
    if expected == len(text):
        index_packed_text(rows, text)
    return rows, text, expected == len(text)
