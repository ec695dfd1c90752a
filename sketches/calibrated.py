"""The calibrated score: (1 + burst) ** alpha * (1 + width) ** beta * (1 + gap) ** gamma - 1.

An edge, its source and its destination each get that score, and the record takes the highest.

- burst: a one-sided G-test of the decayed count against the baseline, divided by the key's noise.
  A node is tested only on what its busiest edge cannot explain.
- width: the root of the same test on the recent ticks that had records, against the key's earlier share.
- gap: the squared change in the interval between ticks with records, over its usual variance.

Each part has 1 added so that none can veto the others: a newcomer has no rhythm to break, and a beacon
can change its rhythm with no burst.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sketches import calibrated_cell as model
from sketches.calibrated_cell import ONE, TWO, ZERO, Pace, Single, advance, level, recent_ticks
from sketches.checks import Ticks
from sketches.hashing import EDGE, SOURCE, Keys, column, hash_edge, hash_node
from sketches.jit import helper, kernel, prefetch
from sketches.state import Cells, Floats, State, decay, powers_of

CELL = model.CELL

# What each sketch says of each record, indexed by sketch, one of these names, and record.
Readings = NDArray[np.float32]
SCORE, BURST, WIDTH, GAP, COUNT, LEVEL, CURRENT, EXPECTED = range(8)
READINGS = 8
_TOP, _NOISE, _RECENT, _PRESENCE = range(4)  # The same for what only the tests need.

BLOCK = 128

# Flows come in clumps and busy hosts wander, however calm their past was. A node is tested without its
# busiest edge, and so without its largest clump.
EDGE_NOISE = Single(20)
NODE_NOISE = Single(15)
WANDER = Single(0.005)  # Times the level.
NOISE_WEIGHT = Single(2)  # Of the root of the learned noise, which would otherwise blind the busiest hosts.
HOST_WEIGHT = Single(16)  # Of a source's learned noise in that of its edges.
PEER_SHARE = Single(2)  # A node is not blamed for an excess of which one edge makes half.
LEAST_PRESENCE = Single(5)  # Any key may turn up in this many recent ticks.

_LARGEST = float(np.finfo(np.float32).max)
_LN_2 = math.log(2)


def run(state: State, src: Keys, dst: Keys, ticks: Ticks, results: Floats) -> None:
    readings = np.empty((len(state.cells), READINGS, BLOCK), np.float32)
    examine(state, src, dst, ticks, ticks, state.tick_seconds, results, readings)


def examine(
    state: State,
    src: Keys,
    dst: Keys,
    ticks: Ticks,
    times: Ticks,
    time_unit_seconds: float,
    results: Floats,
    readings: Readings,
) -> None:
    """Fill `results`, and `readings` too if it has room for every record."""
    sketches, rows, _ = state.cells.shape
    tables = state.cells.reshape(sketches, -1), state.salts, powers_of(state.zeta)
    clock = time_unit_seconds / 3600, min(state.tick_seconds / 60, 1.0)
    scratch = np.empty((rows, BLOCK), np.uint64), np.empty((sketches, 4, BLOCK), np.float32)
    weights = state.alpha, state.beta, state.gamma
    _score(*tables, *clock, weights, src, dst, ticks, times, results, readings, *scratch)


@kernel
def _score(
    cells: Cells,
    salts: Keys,
    powers: Floats,
    time_unit_hours: float,
    tick_minutes: float,
    weights: tuple[float, float, float],
    src: Keys,
    dst: Keys,
    ticks: Ticks,
    times: Ticks,
    results: Floats,
    readings: Readings,
    slots: Keys,
    inputs: Readings,
) -> None:
    """Records go through each step a block at a time, so that the arithmetic runs on vectors."""
    rows = len(slots)
    cols = cells.shape[1] // rows
    span = Single(1 / max(1 - powers[1], 1e-6))
    for start in range(0, len(ticks), BLOCK):
        first = np.uint64(start)
        size = np.uint64(min(BLOCK, len(ticks) - start))
        out = first if readings.shape[2] >= len(ticks) else np.uint64(0)
        for sketch in range(len(cells)):
            table, salt, said, seen = cells[sketch], salts[sketch, rows], readings[sketch], inputs[sketch]
            nodes = src if sketch == SOURCE else dst
            for i in range(size):
                node = nodes[first + i]
                hashed = hash_edge(src[first + i], node, salt) if sketch == EDGE else hash_node(node, salt)
                for row in range(rows):
                    slots[row, i] = np.uint64(row * cols) + column(hashed, salts[sketch, row], cols)
                    prefetch(table, slots[row, i])
            tick, pace = 0, Pace(span, Single(tick_minutes), ONE, ONE)
            for i in range(size):
                if ticks[first + i] != tick:
                    tick = ticks[first + i]
                    age = Single(min(tick, model.LONG_RUN_TICKS))
                    pace = Pace(span, Single(tick_minutes), ONE / recent_ticks(age), ONE / age)
                edge = readings[EDGE]
                excess = ZERO if sketch == EDGE else edge[CURRENT, out + i] - edge[EXPECTED, out + i]
                # The cell with the least in it has suffered least from collisions.
                best, least = slots[0, i], Single(np.inf)
                for row in range(rows):
                    cell = table[slots[row, i]]
                    if cell.tick != tick:
                        hour = np.int32(math.floor(min(times[first + i] * time_unit_hours, 2.0**62)))
                        advance(cell, tick, hour, Single(decay(powers, tick - cell.tick)), pace)
                    cell.count += ONE
                    cell.top = max(cell.top, excess)
                    load = cell.count + cell.carried + cell.expected
                    best = slots[row, i] if load < least else best
                    least = min(least, load)
                cell = table[best]
                said[COUNT, out + i], said[CURRENT, out + i] = cell.count, cell.count + cell.carried
                said[LEVEL, out + i], said[EXPECTED, out + i] = level(cell), cell.expected
                said[GAP, out + i], seen[_TOP, i], seen[_NOISE, i] = cell.gap, cell.top, cell.noise
                seen[_RECENT, i], seen[_PRESENCE, i] = cell.recent, cell.presence
        if len(cells) > SOURCE:
            # A new edge has no noise of its own yet, but its source's habits tell what to expect.
            for i in range(size):
                inputs[EDGE, _NOISE, i] += HOST_WEIGHT * inputs[SOURCE, _NOISE, i]
        for sketch in range(len(cells)):
            said = readings[sketch]
            _test(
                inputs[sketch], said, EDGE_NOISE if sketch == EDGE else NODE_NOISE, ticks[start:], out, size
            )
            _combine(said, weights, out, size)
            for part in range(GAP, SCORE - 1, -1):
                for i in range(size):
                    wins = (sketch == EDGE) | (said[SCORE, out + i] > results[SCORE, first + i])
                    results[part, first + i] = said[part, out + i] if wins else results[part, first + i]


@helper
def _test(seen: Readings, said: Readings, least_noise: Single, ticks: Ticks, out: int, size: int) -> None:
    for i in range(size):
        noise = least_noise + NOISE_WEIGHT * np.sqrt(seen[_NOISE, i]) + WANDER * said[LEVEL, out + i]
        burst = _g_test(said[CURRENT, out + i] - PEER_SHARE * seen[_TOP, i], said[EXPECTED, out + i]) / noise
        said[BURST, out + i] = burst if ticks[i] > model.TRUSTED_TICKS else ZERO
    for i in range(size):
        age = Single(np.int32(min(ticks[i], model.LONG_RUN_TICKS)))
        window = recent_ticks(age)
        present = seen[_RECENT, i] * window
        earlier = max(seen[_PRESENCE, i] * age - present, ZERO) / max(age - window, ONE)
        width = _g_test(present, LEAST_PRESENCE + earlier * window)
        said[WIDTH, out + i] = np.sqrt(ONE + TWO * width) - ONE
    for i in range(size):
        # A burst breaks the rhythm too, and must not count twice.
        said[GAP, out + i] /= (ONE + said[BURST, out + i]) * (ONE + said[BURST, out + i])


@helper
def _combine(said: Readings, weights: tuple[float, float, float], out: int, size: int) -> None:
    if weights[0] == 1 and weights[1] == 1 and weights[2] == 0.5:
        for i in range(size):
            burst, width, gap = said[BURST, out + i], said[WIDTH, out + i], said[GAP, out + i]
            said[SCORE, out + i] = (ONE + burst) * (ONE + width) * np.sqrt(ONE + gap) - ONE
    else:
        for i in range(size):
            power = 0.0
            for part in range(3):
                power += weights[part] * math.log1p(np.float64(said[BURST + part, out + i]))
            said[SCORE, out + i] = min(math.expm1(power), _LARGEST)


@helper
def _g_test(observed: Single, expected: Single) -> Single:
    """The Poisson deviance of an excess, and 0 if there is none."""
    observed = max(observed, expected)
    # The logarithm of their ratio as in `maths.log_ratio`, but in single precision.
    exponent_bits = Single(observed).view(np.int32) - Single(expected).view(np.int32)
    exponent_bits = np.int32((exponent_bits + (1 << 22)) & -(1 << 23))
    scaled = np.int32(Single(expected).view(np.int32) + exponent_bits).view(np.float32)
    s = (observed - scaled) / (observed + scaled)
    series = TWO + s * s * (Single(2 / 3) + s * s * (Single(2 / 5) + s * s * Single(2 / 7)))
    log_ratio = Single(exponent_bits) * Single(_LN_2 / (1 << 23)) + s * series
    return max(TWO * (observed * log_ratio - (observed - expected)), ZERO)
