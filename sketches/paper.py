"""The published score: burst ** alpha * width ** beta * gap ** gamma, each part a G-test.

The paper sweeps every cell at each tick. Here a cell keeps the tick of its last touch and catches up
at the next, so that a tick costs nothing however wide the sketch is.
"""

from typing import Any

import numpy as np

from sketches.checks import Ticks
from sketches.hashing import EDGE, SOURCE, Keys, column, hash_edge, hash_node
from sketches.jit import helper, kernel, prefetch
from sketches.maths import log_ratio, multiply_by_power
from sketches.state import Cells, Floats, State, decay, powers_of

CELL = np.dtype(
    [
        ("tick", "<i8"),
        ("count", "<f8"),
        ("total", "<f8"),
        # Occurrence segments so far. They alternate with gaps, so one number indexes both.
        ("segments", "<f8"),
        ("width", "<f8"),
        ("width_total", "<f8"),
        ("gap", "<f8"),
        ("gap_total", "<f8"),
    ],
    align=True,
)

# Records go through each step a block at a time, so that the arithmetic runs on vectors.
BLOCK = 128


def run(state: State, src: Keys, dst: Keys, ticks: Ticks, results: Floats) -> None:
    slots = np.empty((state.cells.shape[1], BLOCK), np.uint64)
    readings = np.empty((8, BLOCK))
    cells = state.cells.reshape(len(state.cells), -1)
    _test(cells, state.salts, powers_of(state.zeta), src, dst, ticks, results, slots, readings)
    _combine(results, state.alpha, state.beta, state.gamma)


@helper
def g_test(current: float, total: float, periods: float) -> float:
    statistic = 2 * current * abs(log_ratio(current * periods, total))
    return statistic if (current * periods > 0) & (total > 0) else 0.0


@helper
def _touch(cell: Any, tick: int, powers: Floats) -> None:
    elapsed = tick - cell.tick
    if elapsed:
        cell.count *= decay(powers, elapsed)
        if cell.tick == 0:
            cell.gap = elapsed - 1
            cell.segments = 1
        elif elapsed > 1:
            cell.gap_total += cell.gap
            cell.gap = cell.gap * powers[1] + (elapsed - 1)
            cell.width_total += cell.width
            cell.width *= powers[1]
            cell.segments += 1
        cell.width += 1
        cell.tick = tick
    cell.count += 1
    cell.total += 1


@kernel
def _test(
    cells: Cells,
    salts: Keys,
    powers: Floats,
    src: Keys,
    dst: Keys,
    ticks: Ticks,
    results: Floats,
    slots: Keys,
    readings: Floats,
) -> None:
    rows = len(slots)
    cols = cells.shape[1] // rows
    for start in range(0, len(ticks), BLOCK):
        end = min(start + BLOCK, len(ticks))
        s, d, t = src[start:end], dst[start:end], ticks[start:end]
        burst, width, gap = results[1, start:end], results[2, start:end], results[3, start:end]
        for sketch in range(len(cells)):
            table, salt = cells[sketch], salts[sketch, rows]
            nodes = s if sketch == SOURCE else d
            for i in range(len(t)):
                hashed = hash_edge(s[i], d[i], salt) if sketch == EDGE else hash_node(nodes[i], salt)
                for row in range(rows):
                    slots[row, i] = np.uint64(row * cols) + column(hashed, salts[sketch, row], cols)
                    prefetch(table, slots[row, i])
            for i in range(len(t)):
                count = total = segments = np.inf
                best = slots[0, i]
                for row in range(rows):
                    cell = table[slots[row, i]]
                    _touch(cell, t[i], powers)
                    count, total = min(count, cell.count), min(total, cell.total)
                    best = slots[row, i] if cell.segments < segments else best
                    segments = min(segments, cell.segments)
                cell = table[best]
                readings[0, i], readings[1, i], readings[2, i] = count, total, t[i] - 1
                readings[3, i], readings[4, i], readings[5, i] = cell.width, cell.width_total, segments
                readings[6, i], readings[7, i] = cell.gap, cell.gap_total
            for i in range(len(t)):
                value = g_test(readings[0, i], readings[1, i], readings[2, i])
                burst[i] = value if sketch == EDGE else max(value, burst[i])
            for i in range(len(t)):
                value = g_test(readings[3, i], readings[4, i], readings[5, i])
                width[i] = value if sketch == EDGE else max(value, width[i])
            for i in range(len(t)):
                value = g_test(readings[6, i], readings[7, i], readings[5, i] - 1)
                gap[i] = value if sketch == EDGE else max(value, gap[i])


@kernel
def _combine(results: Floats, alpha: float, beta: float, gamma: float) -> None:
    score = results[0]
    for i in range(len(score)):
        score[i] = 1
    for part, weight in enumerate((alpha, beta, gamma)):
        multiply_by_power(score, results[1 + part], weight)
