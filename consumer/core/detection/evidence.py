"""Scores records, and says how much each one's edge, source and destination are to blame."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from consumer.settings.detection import DetectorSettings
from schemas.flows import Ints, Rows
from schemas.jit import compiled
from sketches import Isconna
from sketches.calibrated import BURST, CURRENT, EXPECTED, SCORE, Readings
from sketches.calibrated_examiner import Examiner
from sketches.hashing import DESTINATION, EDGE, SOURCE, Keys
from sketches.maths import multiply_by_power
from sketches.state import Floats

WEIGHTS = ("zeta", "alpha", "beta", "gamma")


class Evidence(NamedTuple):
    results: Floats  # Rows of score, burst, width and gap.
    blame: Floats  # A row of scores for each sketch.
    readings: Readings


class Scorer:
    """Calibrated sketches always run, since alerts need their counts. The paper's may run beside them.

    Isconna-EN is three instances of Isconna-EO. They are kept apart here so that each can be read.
    """

    def __init__(self, examiner: Examiner, paper: Sequence[Isconna]) -> None:
        self.examiner = examiner
        self._paper = paper

    @classmethod
    def blank(cls, settings: DetectorSettings, tick_ms: int) -> Self:
        shared = settings.model_dump(include={"rows", "cols", *WEIGHTS})
        examiner = Examiner(
            settings.variant, "calibrated", seed=settings.seed, tick_seconds=tick_ms / 1000, **shared
        )
        sketches = 0 if settings.scoring == "calibrated" else 1 if settings.variant == "eo" else 3
        return cls(
            examiner, [Isconna("eo", seed=settings.seed + index, **shared) for index in range(sketches)]
        )

    def reweigh(self, settings: DetectorSettings) -> None:
        for sketch in (self.examiner, *self._paper):
            for name in WEIGHTS:
                setattr(sketch, name, getattr(settings, name))

    def examine(self, rows: Rows, ticks: Ints) -> Evidence:
        src, dst, at = (np.ascontiguousarray(rows[name]) for name in ("src_key", "dst_key", "at"))
        results, readings = self.examiner.examine(src, dst, ticks, at)
        if self._paper:
            return self._by_paper(src, dst, ticks, readings)
        return Evidence(results, readings[:, SCORE].astype(np.float64, order="C"), readings)

    def _by_paper(self, src: Keys, dst: Keys, ticks: Ints, readings: Readings) -> Evidence:
        keys = zip(self._paper, (src, src, dst), (dst, src, dst), strict=False)
        scores = [sketch.score(one, other, ticks) for sketch, one, other in keys]
        parts = np.array([(one.score, one.burst, one.width, one.gap) for one in scores])
        results, blame = parts.max(axis=0), parts[:, 0].copy()
        if len(scores) > 1:
            _share_out(
                parts,
                (self.examiner.alpha, self.examiner.beta, self.examiner.gamma),
                readings,
                results,
                blame,
            )
        return Evidence(results, blame, readings)

    def to_parts(self) -> list[bytes]:
        return [sketch.to_bytes() for sketch in (self.examiner, *self._paper)]

    @classmethod
    def from_parts(cls, parts: Sequence[bytes | memoryview]) -> Self:
        return cls(Examiner.from_bytes(parts[0]), [Isconna.from_bytes(part) for part in parts[1:]])


@compiled
def _share_out(
    parts: Floats, weights: tuple[float, float, float], readings: Readings, results: Floats, blame: Floats
) -> None:
    """The paper's score mixes the sketches. Blame the highest for it, and an edge for a node it makes up."""
    results[0] = 1
    for part, weight in enumerate(weights):
        multiply_by_power(results[0], results[1 + part], weight)
    for index in range(results.shape[1]):
        highest = EDGE
        for node in (SOURCE, DESTINATION):
            if (parts[node, 0, index], parts[node, 1, index]) > (
                parts[highest, 0, index],
                parts[highest, 1, index],
            ):
                highest = node
        blame[highest, index] = results[0, index]
        edge = readings[EDGE, :, index]
        for node in (SOURCE, DESTINATION):
            reading = readings[node, :, index]
            if reading[CURRENT] > 1.5 * reading[EXPECTED]:
                excess = reading[CURRENT] - reading[EXPECTED]
                mine, anyones = 2 * (edge[CURRENT] - edge[EXPECTED]) > excess, reading[BURST] == 0
            else:
                mine = anyones = 2 * edge[CURRENT] > reading[CURRENT]
            if mine:
                blame[EDGE, index] = max(blame[EDGE, index], blame[node, index])
            if mine or anyones:
                blame[node, index] = 0
