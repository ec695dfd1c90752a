import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from consumer.evaluation.metrics import Ranking


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from([0.0, 0.5, 1.0, 7.0, 1e308]), st.booleans()), min_size=2))
def test_both_measures_equal_their_definitions_with_ties(pairs):
    scores, labels = map(np.array, zip(*pairs, strict=True))
    assume(labels.any() and not labels.all())
    attacks, others = scores[labels], scores[~labels]
    wins = [(attack > other) + (attack == other) / 2 for attack in attacks for other in others]
    precisions = [labels[scores >= attack].mean() for attack in attacks]

    ranking = Ranking.of(scores, labels)

    assert ranking.auroc == pytest.approx(np.mean(wins))
    assert ranking.average_precision == pytest.approx(np.mean(precisions))


@pytest.mark.parametrize("labels", [[], [True, True], [False, False]])
def test_there_is_no_ranking_without_both_kinds(labels):
    assert Ranking.of(np.arange(len(labels), dtype=float), np.array(labels, bool)) is None
