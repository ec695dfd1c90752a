"""How well scores rank labelled records above the others."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Labels = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Ranking:
    """Records flagged as the threshold falls through each distinct score, starting with none.

    Records with equal scores are flagged together, so their order never matters.
    """

    true_positives: Floats
    false_positives: Floats

    @classmethod
    def of(cls, scores: Floats, labels: Labels) -> Self | None:
        """None unless there are records of both kinds."""
        labels = np.asarray(labels, np.bool_)
        if labels.all() or not labels.any():
            return None
        thresholds = np.unique(scores)

        def flagged(part: Floats) -> Floats:
            at_least = len(part) - np.searchsorted(np.sort(part), thresholds)
            return np.concatenate([[0.0], at_least[::-1]])

        return cls(flagged(scores[labels]), flagged(scores[~labels]))

    @property
    def recall(self) -> Floats:
        return self.true_positives / float(self.true_positives[-1])

    @property
    def false_positive_rate(self) -> Floats:
        return self.false_positives / float(self.false_positives[-1])

    @property
    def precision(self) -> Floats:
        """Before anything is flagged, it is that of the highest score."""
        precision = self.true_positives[1:] / (self.true_positives[1:] + self.false_positives[1:])
        return np.concatenate([precision[:1], precision])

    @property
    def auroc(self) -> float:
        return float(np.trapezoid(self.recall, self.false_positive_rate))

    @property
    def average_precision(self) -> float:
        return float(np.sum(np.diff(self.recall) * self.precision[1:]))
