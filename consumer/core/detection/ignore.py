"""Finds the flows that have an ignored address at either end."""

import ipaddress
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from schemas.flows import Bytes, Flows, Ints, Rows
from schemas.jit import compiled, inlined

# An address is nine numbers: its IP version, then four bytes or eight groups. Rows of them sort as it does.
_PARTS = 9
_DOT, _COLON, _DIGIT_0, _DIGIT_9, _LETTER_A, _LETTER_F = b".:09af"


class IgnoreList:
    def __init__(self, prefixes: Iterable[str]) -> None:
        ranges: list[tuple[list[int], list[int]]] = []
        for first, last in sorted(
            (_parts(net[0]), _parts(net[-1])) for net in map(ipaddress.ip_network, prefixes)
        ):
            # Prefixes that overlap are nested, and a binary search needs them apart.
            if ranges and first <= ranges[-1][1]:
                ranges[-1] = ranges[-1][0], max(last, ranges[-1][1])
            else:
                ranges.append((first, last))
        self._ranges = np.array(ranges, np.int64).reshape(-1, 2, _PARTS)

    def covers(self, flows: Flows) -> NDArray[np.bool_]:
        covered = np.zeros(len(flows), np.bool_)
        if len(self._ranges):
            _mark(flows.rows, flows.text, self._ranges, np.empty(_PARTS, np.int64), covered)
        return covered


def _parts(address: ipaddress.IPv4Address | ipaddress.IPv6Address) -> list[int]:
    if address.version == 4:
        return [4, *address.packed, 0, 0, 0, 0]
    return [6, *np.frombuffer(address.packed, ">u2").tolist()]


@compiled
def _mark(rows: Rows, text: Bytes, ranges: Ints, parts: Ints, covered: NDArray[np.bool_]) -> None:
    for index in range(len(rows)):
        start = np.int64(rows[index]["start"])
        for size in (rows[index]["src_size"], rows[index]["dst_size"]):
            node = text[start : start + size]
            if (_read_ipv4(node, parts) or _read_ipv6(node, parts)) and _within(ranges, parts):
                covered[index] = True
            start += size


@inlined
def _read_ipv4(node: Bytes, parts: Ints) -> bool:
    for place in range(_PARTS):
        parts[place] = 0
    parts[0] = 4
    place, digits = 1, 0
    for byte in node:
        if byte == _DOT and digits and place < 4:
            place, digits = place + 1, 0
        elif _DIGIT_0 <= byte <= _DIGIT_9 and digits < 3:
            parts[place] = parts[place] * 10 + (byte - _DIGIT_0)
            digits += 1
        else:
            return False
    return bool(place == 4 and digits > 0 and (parts[1] | parts[2] | parts[3] | parts[4]) < 256)


@inlined
def _read_ipv6(node: Bytes, parts: Ints) -> bool:
    """Only the usual spelling, which is all that a node can have."""
    groups, digits, elided_at = 0, 0, -1
    for index, byte in enumerate(node):
        if byte == _COLON:
            before = index > 0 and node[index - 1] == _COLON
            after = index + 1 < len(node) and node[index + 1] == _COLON
            if (before and elided_at >= 0) or not (before or after or 0 < index < len(node) - 1):
                return False
            elided_at, digits = groups if before else elided_at, 0
        elif (_DIGIT_0 <= byte <= _DIGIT_9 or _LETTER_A <= byte <= _LETTER_F) and digits < 4:
            if not digits:
                if groups == 8:
                    return False
                groups += 1
                parts[groups] = 0
            parts[groups] = parts[groups] * 16 + (
                byte - _DIGIT_0 if byte <= _DIGIT_9 else byte - _LETTER_A + 10
            )
            digits += 1
        else:
            return False
    if (elided_at < 0) != (groups == 8):
        return False
    if elided_at >= 0:
        for place in range(8, elided_at, -1):
            moved_from = place - (8 - groups)
            parts[place] = parts[moved_from] if moved_from > elided_at else 0
    parts[0] = 6
    return True


@inlined
def _within(ranges: Ints, parts: Ints) -> bool:
    low, high = 0, len(ranges)
    while low < high:
        middle = (low + high) // 2
        if _before(parts, ranges[middle, 0]):
            high = middle
        elif _before(ranges[middle, 1], parts):
            low = middle + 1
        else:
            return True
    return False


@inlined
def _before(one: Ints, other: Ints) -> bool:
    for place in range(_PARTS):
        if one[place] != other[place]:
            return bool(one[place] < other[place])
    return False
