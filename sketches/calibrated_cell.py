"""A calibrated cell, and what it learns each time a tick in which it had records is over.

Everything is single precision, which halves the memory and doubles the records that a vector holds.
"""

from typing import Any

import numpy as np

from sketches import calibrated_day
from sketches.jit import helper

Single = np.float32
ZERO, ONE, TWO = Single(0), Single(1), Single(2)

CELL = np.dtype(
    [
        ("tick", "<i8"),
        ("count", "<f4"),  # Records in that tick.
        ("carried", "<f4"),  # Records in earlier ticks, decayed by zeta.
        ("expected", "<f4"),  # What the baseline predicts for the sum of those two.
        ("top", "<f4"),  # For a node, the largest excess on any one of its edges.
        ("mean", "<f4"),  # Records in a tick that has any.
        ("noise", "<f4"),  # Variance over mean of the same: 1 for Poisson traffic.
        ("samples", "<f4"),  # Ticks learned from, up to MEMORY.
        ("recent", "<f4"),  # The share of recent ticks that had records.
        ("presence", "<f4"),  # The same share in the long run.
        ("interval", "<f4"),  # The usual ticks from one with records to the next.
        ("jitter", "<f4"),  # The relative variance of that.
        ("gap", "<f4"),  # The gap score.
        *calibrated_day.FIELDS,
    ],
    align=True,
)
CELL = np.dtype({"names": CELL.names, "formats": [CELL[n] for n in CELL.names], "itemsize": 96}, align=True)

# The first tick may be a sliver, so it takes two to know what was there from the start.
TRUSTED_TICKS = 2
MEMORY = Single(30)  # Ticks with records over which the baseline forgets.
RECENT_TICKS = 60
LONG_RUN_TICKS = 20000

# A key with no history is taken to have shown LEAST_MEAN records in each of PRIOR_SAMPLES ticks.
LEAST_MEAN = Single(2)
PRIOR_SAMPLES = Single(2)
LEAST_PRESENCE = Single(2)  # Any key may turn up in this many recent ticks.

# Flows come in clumps and busy hosts wander, however calm their past was.
LEAST_NOISE = Single(30)
WANDER = Single(0.02)
NOISE_WEIGHT = Single(0.5)

# A tick teaches less the further it is over the baseline. With this much noise and wander, about half.
TRUSTED_NOISE = Single(15)
TRUSTED_WANDER = Single(0.2)
OUTLIER = Single(4)  # No one tick counts as more than this many times the variance.
GROWTH_A_MINUTE = 0.003  # How fast a baseline rises to meet traffic that it does not trust.
TAIL = Single(1.5)

LEAST_JITTER = Single(0.002)
LONGEST_PAUSE = Single(50)  # In usual intervals. Anything longer is a fresh start, such as a morning.
USUAL_GAP = Single(4)  # Two standard deviations, squared.


@helper
def level(cell: Any) -> Single:
    """The records that the cell expects in this tick."""
    return max(cell.mean, cell.usual, LEAST_MEAN)  # type: ignore[no-any-return]


@helper
def advance(cell: Any, tick: int, hour: int, kept: Single, pace: Any) -> None:
    """Close the cell's last tick and open this one. `kept` is zeta to the power of the ticks between."""
    elapsed = Single(tick - cell.tick)
    count, current = cell.count, cell.carried + cell.count
    if cell.tick:
        cell.samples = min(cell.samples + ONE, MEMORY)
        if cell.tick > TRUSTED_TICKS:
            _learn_volume(cell, count, current, pace.growth * elapsed)
        else:
            cell.mean, cell.expected = max(cell.mean, count), current
        _learn_rhythm(cell, elapsed, pace.zeta)
        cell.peak = max(cell.peak, count)
    if hour != cell.hour:
        calibrated_day.enter_hour(cell, hour)
    # Carry no more than the last tick can account for, so that scores fall as soon as an attack ends.
    cell.carried = kept * min(current, max(cell.expected, TAIL * count * pace.span))
    cell.expected = kept * cell.expected + level(cell)
    cell.top *= kept
    cell.recent = cell.recent * max(ZERO, ONE - elapsed * pace.recent_step) + pace.recent_step
    cell.presence = cell.presence * max(ZERO, ONE - elapsed * pace.long_step) + pace.long_step
    cell.count = ZERO
    cell.tick = tick


@helper
def _learn_volume(cell: Any, count: Single, current: Single, growth: Single) -> None:
    mean, usual, noise = max(cell.mean, LEAST_MEAN), level(cell), cell.noise
    weight = ONE / (cell.samples + PRIOR_SAMPLES)
    excess = max(current - cell.expected, ZERO)
    room = (TRUSTED_NOISE + noise + TRUSTED_WANDER * usual) * (current + cell.expected)
    surprise = TWO * excess * excess / room
    trust = ONE / (ONE + surprise * surprise)
    # The time of day explains a count between the mean and its own level, so that is no noise.
    miss = count - min(max(count, mean), usual)
    sample = min(TWO * miss * miss / (count + usual), OUTLIER * (noise + LEAST_NOISE))
    cell.noise = noise + weight * trust * (sample - noise)
    step = weight * (count - mean)
    cell.mean = mean + min(step, max(step * trust * trust, growth * mean))


@helper
def _learn_rhythm(cell: Any, elapsed: Single, zeta: Single) -> None:
    interval = cell.interval if cell.interval else elapsed
    if elapsed > LONGEST_PAUSE * interval:
        elapsed = interval
    weight = ONE / cell.samples
    scale = ONE / (elapsed + interval)
    change = (elapsed - interval) * scale
    # A few equal intervals may be chance, and any interval may slip by a tick.
    jitter = cell.jitter + LEAST_JITTER + weight * weight * weight
    beyond = max(abs(change) - scale, ZERO)
    surprise = beyond * beyond / jitter - USUAL_GAP
    cell.gap = max(cell.gap * zeta - Single(0.01), surprise, ZERO)
    if surprise > 0 and change > 0:
        cell.recent = min(cell.recent, cell.presence)  # An unusual pause ends a stretch of presence.
    cell.jitter += weight * (min(change * change, OUTLIER * jitter) + Single(1e-9) - cell.jitter)
    cell.interval = interval * (ONE + weight * change)
