"""Writes numbers into a byte buffer as JSON, inside kernels. Each function returns the next position."""

import math

import numpy as np

from schemas.flows import Bytes
from schemas.jit import inlined

SIGNIFICANT_DIGITS = 9
LONGEST_NUMBER = 20

_ZERO, _POINT, _MINUS, _EXPONENT = b"0.-e"
_PAIRS = np.frombuffer(b"".join(b"%02d" % pair for pair in range(100)), np.uint8)
_INTEGER_POWERS = np.array([10**power for power in range(20)], np.uint64)
_LOWEST_POWER = -300
_POWERS = np.array([float(f"1e{power}") for power in range(_LOWEST_POWER, 309)])
_NEGLIGIBLE = 1e-290


@inlined
def _write_digits(value: np.uint64, count: int, out: Bytes, position: int) -> int:
    """Exactly `count` digits, padded with zeros."""
    at = position + count
    while at - position >= 2:
        pair = (value % np.uint64(100)) * np.uint64(2)
        value //= np.uint64(100)
        at -= 2
        out[np.uint64(at)] = _PAIRS[pair]
        out[np.uint64(at + 1)] = _PAIRS[pair + np.uint64(1)]
    if at > position:
        out[np.uint64(position)] = np.uint64(_ZERO) + value
    return position + count


@inlined
def write_integer(value: int, out: Bytes, position: int) -> int:
    """For values from 0."""
    count = 1
    while np.uint64(value) >= _INTEGER_POWERS[np.uint64(count)]:
        count += 1
    return _write_digits(np.uint64(value), count, out, position)


@inlined
def write_float(value: float, out: Bytes, position: int) -> int:
    """For finite values from 0. There is always a point, so that typed readers see a float."""
    digits, exponent = np.uint64(0), 0
    if value > _NEGLIGIBLE:
        exponent = math.floor(math.log10(value))
        scale = _POWERS[np.uint64(SIGNIFICANT_DIGITS - 1 - exponent - _LOWEST_POWER)]
        digits = np.uint64(np.int64(value * scale + 0.5))
        if digits >= _INTEGER_POWERS[SIGNIFICANT_DIGITS]:
            digits //= np.uint64(10)
            exponent += 1
    plain = -4 <= exponent < SIGNIFICANT_DIGITS - 1
    decimals = SIGNIFICANT_DIGITS - 1 - (exponent if plain else 0)
    whole = max(1, SIGNIFICANT_DIGITS - decimals)
    # Write the digits one place to the right, then move the whole part back to make room for the point.
    end = _write_digits(digits, whole + decimals, out, position + 1)
    for at in range(position, position + whole):
        out[np.uint64(at)] = out[np.uint64(at + 1)]
    out[np.uint64(position + whole)] = _POINT
    while end > position + whole + 2 and out[np.uint64(end - 1)] == _ZERO:
        end -= 1
    if plain:
        return end
    out[end] = _EXPONENT
    if exponent < 0:
        end += 1
        out[end] = _MINUS
    return write_integer(abs(exponent), out, end + 1)
