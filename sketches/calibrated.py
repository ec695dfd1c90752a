"""The calibrated score: (1 + burst) ** alpha * (1 + width) ** beta * (1 + gap) ** gamma - 1.

An edge, its source and its destination each get that score, and the record takes the highest.

- burst: a one-sided G-test of the decayed count against the baseline, divided by the key's noise.
  A node is tested only on what its busiest edge cannot explain.
- width: the same test of how many recent ticks had records, against the key's long-run share.
- gap: the squared change in the interval between ticks with records, over its usual variance.

Each part has 1 added so that none can veto the others: a newcomer has no rhythm to break, and a beacon
can change its rhythm with no burst.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketches import calibrated_cell as model
from sketches.calibrated_cell import ONE, TWO, ZERO, Single, advance, level
from sketches.checks import Ticks
from sketches.hashing import EDGE, SOURCE, Keys, column, hash_edge, hash_node
from sketches.jit import helper, kernel, prefetch
from sketches.state import Cells, Floats, State, decay, powers_of

CELL = model.CELL

# What each sketch says of each record, indexed by sketch, one of the names below, and record.
Readings = NDArray[np.float32]
SCORE, BURST, WIDTH, GAP, COUNT, LEVEL, CURRENT, EXPECTED = range(8)
READINGS = 8
# Until the tests are made, their places hold what goes into them.
_NET, _NOISE, _RECENT, _PRESENCE = range(4)

BLOCK = 128
PEER_SHARE = Single(2)  # A node is not blamed for an excess of which one edge makes half.
_LARGEST = float(np.finfo(np.float32).max)
_LN_2 = math.log(2)


class Pace(NamedTuple):
    zeta: Single
    span: Single  # The ticks that a decayed count amounts to.
    growth: Single
    recent_step: Single  # The weight of this tick in a running mean.
    long_step: Single


def run(state: State, src: Keys, dst: Keys, ticks: Ticks, results: Floats) -> None:
    readings = np.empty((len(state.cells), READINGS, BLOCK), np.float32)
    examine(state, src, dst, ticks, ticks, state.tick_seconds / 3600, results, readings)


def examine(
    state: State,
    src: Keys,
    dst: Keys,
    ticks: Ticks,
    times: Ticks,
    hours_a_time: float,
    results: Floats,
    readings: Readings,
) -> None:
    """Fill `results`, and `readings` too if it has room for every record."""
    _score(
        state.cells.reshape(len(state.cells), -1),
        state.salts,
        powers_of(state.zeta),
        (state.alpha, state.beta, state.gamma),
        model.GROWTH_A_MINUTE * min(state.tick_seconds / 60, 1),
        src,
        dst,
        ticks,
        times,
        hours_a_time,
        results,
        readings,
        np.empty((state.cells.shape[1], BLOCK), np.uint64),
        np.empty((5, BLOCK), np.float32),
    )


@helper
def _log_ratio(top: Single, bottom: Single) -> Single:
    """As `maths.log_ratio`, in single precision."""
    top_bits, bottom_bits = Single(top).view(np.int32), Single(bottom).view(np.int32)
    exponent_bits = np.int32((top_bits - bottom_bits + (1 << 22)) & -(1 << 23))
    scaled = np.int32(bottom_bits + exponent_bits).view(np.float32)
    s = (top - scaled) / (top + scaled)
    series = TWO + s * s * (Single(2 / 3) + s * s * (Single(2 / 5) + s * s * Single(2 / 7)))
    return Single(Single(exponent_bits) * Single(_LN_2 / (1 << 23)) + s * series)


@helper
def _g_test(observed: Single, expected: Single) -> Single:
    """The Poisson deviance of an excess, and 0 if there is none."""
    observed = max(observed, expected)
    return max(TWO * (observed * _log_ratio(observed, expected) - (observed - expected)), ZERO)


@kernel
def _score(
    cells: Cells,
    salts: Keys,
    powers: Floats,
    weights: tuple[float, float, float],
    growth: float,
    src: Keys,
    dst: Keys,
    ticks: Ticks,
    times: Ticks,
    hours_a_time: float,
    results: Floats,
    readings: Readings,
    slots: Keys,
    work: Readings,
) -> None:
    rows = len(slots)
    cols = cells.shape[1] // rows
    keep = readings.shape[2] >= len(ticks)
    zeta, span = Single(powers[1]), Single(1 / max(1 - powers[1], 1e-6))
    for start in range(0, len(ticks), BLOCK):
        end = min(start + BLOCK, len(ticks))
        s, d, t, when = src[start:end], dst[start:end], ticks[start:end], times[start:end]
        first = start if keep else 0
        last = first + len(t)
        for sketch in range(len(cells)):
            table, salt = cells[sketch], salts[sketch, rows]
            nodes = s if sketch == SOURCE else d
            r = readings[sketch]
            gap, count, levels = r[GAP, first:last], r[COUNT, first:last], r[LEVEL, first:last]
            current, expected = r[CURRENT, first:last], r[EXPECTED, first:last]
            score, burst, width = r[SCORE, first:last], r[BURST, first:last], r[WIDTH, first:last]
            for i in range(len(t)):
                hashed = hash_edge(s[i], d[i], salt) if sketch == EDGE else hash_node(nodes[i], salt)
                for row in range(rows):
                    slots[row, i] = np.uint64(row * cols) + column(hashed, salts[sketch, row], cols)
                    prefetch(table, slots[row, i])
            tick, hour = 0, 0
            pace = Pace(zeta, span, Single(growth), ONE, ONE)
            for i in range(len(t)):
                if t[i] != tick:
                    tick = t[i]
                    steps = (
                        ONE / Single(min(tick, model.RECENT_TICKS)),
                        ONE / Single(min(tick, model.LONG_RUN_TICKS)),
                    )
                    pace = Pace(zeta, span, Single(growth), steps[0], steps[1])
                excess = ZERO if sketch == EDGE else work[4, i]
                best, least = slots[0, i], Single(np.inf)
                for row in range(rows):
                    cell = table[slots[row, i]]
                    if cell.tick != tick:
                        hour = np.int32(np.int64(math.floor(min(when[i] * hours_a_time, 2.0**62))))
                        advance(cell, tick, hour, Single(decay(powers, tick - cell.tick)), pace)
                    cell.count += ONE
                    cell.top = max(cell.top, excess)
                    load = cell.count + cell.carried + cell.expected
                    best = slots[row, i] if load < least else best
                    least = min(least, load)
                cell = table[best]
                count[i], levels[i], gap[i] = cell.count, level(cell), cell.gap
                current[i], expected[i] = cell.count + cell.carried, cell.expected
                work[_NET, i], work[_NOISE, i] = cell.top, cell.noise
                work[_RECENT, i], work[_PRESENCE, i] = cell.recent, cell.presence
            if sketch == EDGE:
                for i in range(len(t)):
                    work[4, i] = current[i] - expected[i]
            for i in range(len(t)):
                noise = model.LEAST_NOISE + model.NOISE_WEIGHT * work[_NOISE, i] + model.WANDER * levels[i]
                value = _g_test(current[i] - PEER_SHARE * work[_NET, i], expected[i]) / noise
                burst[i] = value if t[i] > model.TRUSTED_TICKS else ZERO
            for i in range(len(t)):
                window = Single(np.int32(min(t[i], model.RECENT_TICKS)))
                value = _g_test(work[_RECENT, i] * window, model.LEAST_PRESENCE + work[_PRESENCE, i] * window)
                width[i] = np.sqrt(ONE + value) - ONE
            if weights == (1.0, 1.0, 0.5):
                for i in range(len(t)):
                    score[i] = (ONE + burst[i]) * (ONE + width[i]) * np.sqrt(ONE + gap[i]) - ONE
            else:
                for i in range(len(t)):
                    power = weights[0] * math.log1p(np.float64(burst[i]))
                    power += weights[1] * math.log1p(np.float64(width[i])) + weights[2] * math.log1p(
                        np.float64(gap[i])
                    )
                    score[i] = min(math.expm1(power), _LARGEST)
            o0, o1, o2, o3 = (
                results[0, start:end],
                results[1, start:end],
                results[2, start:end],
                results[3, start:end],
            )
            if sketch == EDGE:
                for i in range(len(t)):
                    o0[i], o1[i], o2[i], o3[i] = score[i], burst[i], width[i], gap[i]
            else:
                for i in range(len(t)):
                    if score[i] > o0[i]:
                        o0[i], o1[i], o2[i], o3[i] = score[i], burst[i], width[i], gap[i]
