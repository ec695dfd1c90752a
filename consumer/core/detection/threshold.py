"""The threshold of one shard: fixed, or a margin above the highest scores that raised no alert.

Each edge or node gives one sample, its peak, however long it lasts and however many records it has.
One that reaches the threshold is struck out. So an attack has no say, and in the warm-up just one vote.
Samples fade by half in a day. Levels are kept as log2(score) + fade * tick, which time does not reorder.
"""

import math
import sys
from typing import Any

import numpy as np

from consumer.settings.detection import AlertSettings, DetectorSettings
from schemas.flows import Rows
from schemas.jit import inlined

WARMUP_TICKS = 10
FLOOR = 50.0  # Of the calibrated score, at the default weights.
MARGIN = 4.0
RANK_IN_STREAM = 32  # The sample that counts is this far from the top, were the stream one shard.
LEAST_RANK = 3
RISE = 0.1  # Doublings a tick. Many attackers at once thus cross before they can lift it.
WATCH_SHARE = 0.125  # Of the threshold. From here on a subject's flows and peers are counted.
KEEP_SHARE = 0.33  # Of a learned threshold. An alert stays open down to here.

_SAMPLES = 2 * RANK_IN_STREAM
_DAY_MS = 86_400_000
_NO_LEVEL = -1e18

THRESHOLD = np.dtype(
    [
        ("fixed", "<f8"),  # Or 0.
        ("floor", "<f8"),
        ("sensitivity", "<f8"),
        ("fade", "<f8"),
        ("rank", "<i8"),
        ("warm_until", "<i8"),
        ("keys", "<u8", (_SAMPLES,)),
        ("levels", "<f8", (_SAMPLES,)),  # Highest first.
        ("anchor", "<f8"),  # The logarithm of `learned` when the samples last rose.
        ("anchor_tick", "<i8"),
        # These follow from the above and the tick.
        ("learned", "<f8"),
        ("fire", "<f8"),
        ("keep", "<f8"),
        ("watch", "<f8"),
    ]
)


def configure(threshold: Rows, detector: DetectorSettings, alerts: AlertSettings, tick_ms: int) -> None:
    threshold["fixed"] = 0 if alerts.threshold == "auto" else alerts.threshold
    threshold["floor"] = _floor(detector)
    threshold["sensitivity"] = alerts.sensitivity
    threshold["fade"] = tick_ms / _DAY_MS
    threshold["rank"] = max(RANK_IN_STREAM // detector.shards, LEAST_RANK)


def relearn(threshold: Rows, tick: int) -> None:
    threshold["keys"], threshold["levels"] = 0, _NO_LEVEL
    threshold["warm_until"] = threshold["anchor_tick"] = tick + WARMUP_TICKS
    threshold["anchor"] = -_NO_LEVEL


def _floor(settings: DetectorSettings) -> float:
    """The score of an event too small to be worth an alert on any network."""
    alpha, beta, gamma = settings.alpha, settings.beta, settings.gamma
    if settings.scoring == "paper":
        power = alpha * math.log(1000) + (beta + gamma) * math.log(30)
    else:
        power = max(alpha * math.log(FLOOR), beta * math.log(20), gamma * math.log(300))
    return round(math.exp(min(power, math.log(sys.float_info.max) - 10)), 6) + (0 if power else 1)


@inlined
def enter_tick(threshold: Any, tick: int) -> None:
    if threshold.fixed:
        threshold.fire = threshold.keep = threshold.fixed
        threshold.watch = WATCH_SHARE * threshold.fixed
        threshold.learned = 0
        return
    power = threshold.levels[threshold.rank - 1] - threshold.fade * tick
    power = min(power, threshold.anchor + RISE * (tick - threshold.anchor_tick), 1000)
    threshold.learned = max(threshold.floor, 2.0**power) if power > -1000 else threshold.floor
    score = threshold.learned / threshold.sensitivity
    threshold.fire = score if tick > threshold.warm_until else np.inf
    threshold.keep = KEEP_SHARE * score
    threshold.watch = WATCH_SHARE * min(score, threshold.learned)


@inlined
def add_sample(threshold: Any, key: np.uint64, score: float, tick: int) -> None:
    level = math.log2(score) + math.log2(MARGIN) + threshold.fade * tick
    place = _place_of(threshold, key)
    if level <= threshold.levels[place]:
        return
    while place and threshold.levels[place - 1] < level:
        threshold.keys[place], threshold.levels[place] = (
            threshold.keys[place - 1],
            threshold.levels[place - 1],
        )
        place -= 1
    threshold.keys[place], threshold.levels[place] = key, level
    if tick > threshold.warm_until:
        threshold.anchor, threshold.anchor_tick = math.log2(threshold.learned), tick


@inlined
def strike_out(threshold: Any, key: np.uint64) -> None:
    for place in range(_place_of(threshold, key), _SAMPLES - 1):
        threshold.keys[place], threshold.levels[place] = (
            threshold.keys[place + 1],
            threshold.levels[place + 1],
        )
    threshold.keys[_SAMPLES - 1], threshold.levels[_SAMPLES - 1] = 0, _NO_LEVEL


@inlined
def _place_of(threshold: Any, key: np.uint64) -> int:
    """Of the key's sample, or else of the lowest."""
    place = 0
    while place < _SAMPLES - 1 and threshold.keys[place] != key:
        place += 1
    return place
