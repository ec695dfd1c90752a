"""Writes numbers into a byte buffer as JSON, inside kernels.

Each function returns the next position. It may scribble on LONGEST_NUMBER bytes, even for a short number.
"""

import numpy as np

from schemas.flows import Bytes
from schemas.jit import inlined, memcpy

SIGNIFICANT_DIGITS = 9
LONGEST_NUMBER = 24

_ZERO, _POINT, _MINUS, _EXPONENT = b"0.-e"
_QUADS = np.frombuffer(b"".join(b"%04d" % quad for quad in range(10_000)), np.uint8)
_LEADING_ZEROS = np.frombuffer(b"0.000000", np.uint8)
_INTEGER_POWERS = np.array([10**power for power in range(20)], np.uint64)
_LOWEST_POWER = -300
_POWERS = np.array([float(f"1e{power}") for power in range(_LOWEST_POWER, 310)])
_NEGLIGIBLE = 1e-290


@inlined
def _write_quad(value: np.uint64, out: Bytes, position: int) -> np.uint64:
    """Write the last four digits, and return the others."""
    memcpy(_QUADS, int(4 * np.int64(value % np.uint64(10_000))), 4, out, position)
    return value // np.uint64(10_000)


@inlined
def write_integer(value: int, out: Bytes, position: int) -> int:
    """For values from 0."""
    count, rest = 1, np.uint64(value)
    while rest >= _INTEGER_POWERS[np.uint64(count)]:
        count += 1
    at = position + count
    while at - position >= 4:
        at -= 4
        rest = _write_quad(rest, out, at)
    while at > position:
        at -= 1
        out[np.uint64(at)] = np.uint64(_ZERO) + rest % np.uint64(10)
        rest //= np.uint64(10)
    return position + count


@inlined
def _decimal(value: float) -> tuple[np.uint64, int]:
    """The nine leading digits, and the power of ten of the first."""
    # 1233 / 4096 is just under log10(2), so the binary exponent gives the power to within one.
    exponent = int((((np.float64(value).view(np.int64) >> 52) - 1023) * 1233) >> 12)
    exponent += value >= _POWERS[np.uint64(exponent + 1 - _LOWEST_POWER)]
    exponent -= value < _POWERS[np.uint64(exponent - _LOWEST_POWER)]
    scale = _POWERS[np.uint64(SIGNIFICANT_DIGITS - 1 - exponent - _LOWEST_POWER)]
    digits = np.uint64(np.int64(value * scale + 0.5))
    if digits >= _INTEGER_POWERS[SIGNIFICANT_DIGITS]:
        return digits // np.uint64(10), exponent + 1
    return digits, exponent


@inlined
def write_float(value: float, out: Bytes, position: int) -> int:
    """For finite values from 0. There is always a point, so that typed readers see a float."""
    memcpy(_LEADING_ZEROS, 0, len(_LEADING_ZEROS), out, position)
    if not value > _NEGLIGIBLE:
        return position + len("0.0")
    digits, exponent = _decimal(value)
    plain = -4 <= exponent < SIGNIFICANT_DIGITS - 1
    power = exponent if plain else 0
    first = position + 1 - min(power, 0)
    leading = _write_quad(_write_quad(digits, out, first + 5), out, first + 1)
    out[np.uint64(first)] = np.uint64(_ZERO) + leading
    # The digits stand one place to the right. The whole part moves back to make room for the point.
    for at in range(position, position + power + 1):
        out[np.uint64(at)] = out[np.uint64(at + 1)]
    point, end = position + max(power, 0) + 1, first + SIGNIFICANT_DIGITS
    out[np.uint64(point)] = _POINT
    while end > point + 2 and out[np.uint64(end - 1)] == _ZERO:
        end -= 1
    if plain:
        return end
    out[end], out[end + 1] = _EXPONENT, _MINUS
    return write_integer(abs(exponent), out, end + 1 + (exponent < 0))
