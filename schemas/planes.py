"""Stores a column of integers in as few bytes as their range needs.

    the least value i64, a number of planes u8, then each plane: one byte of every value less the least

Planes run from the lowest byte to the highest. A column of equal values has none.
"""

import numpy as np

from schemas.flows import Bytes, Ints
from schemas.jit import inlined, put_word, word_at

HEAD_BYTES = 9


@inlined
def put_column(values: Ints, out: Bytes, position: int) -> int:
    """Returns the position after the column."""
    least = most = values[0] if len(values) else 0
    for index in range(len(values)):
        least, most = min(least, values[index]), max(most, values[index])
    planes = 0
    while planes < 8 and np.uint64(most - least) >> np.uint64(8 * planes):
        planes += 1
    put_word(out, position, np.uint64(least))
    out[position + 8] = planes
    position += HEAD_BYTES
    for plane in range(planes):
        target = out[position : position + len(values)]
        for index in range(len(values)):
            target[index] = (values[index] - least) >> 8 * plane
        position += len(values)
    return position


@inlined
def get_column(data: Bytes, position: int, values: Ints) -> int:
    """Fills `values`, and returns the position after the column: past the end of `data` if it is damaged."""
    if position + HEAD_BYTES > len(data):
        return len(data) + 1
    least, planes = np.int64(word_at(data, position)), int(np.int64(data[position + 8]))
    position += HEAD_BYTES
    if planes > 8 or position + planes * len(values) > len(data):
        return len(data) + 1
    for index in range(len(values)):
        values[index] = least
    for plane in range(planes):
        source = data[position : position + len(values)]
        for index in range(len(values)):
            values[index] += np.int64(source[index]) << 8 * plane
        position += len(values)
    return position
