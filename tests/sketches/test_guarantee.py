import math

import numpy as np
import pytest

from benchmarks.false_positives import DELTA, false_positive_rates
from sketches import AdjustedGTest, Isconna, chi_squared_cutoff, sketch_size


def test_sizes_follow_the_paper():
    assert sketch_size(0.001, 0.01) == (5, 2719)
    assert sketch_size(0.5, 0.9) == (1, 6)


@pytest.mark.parametrize(("delta", "quantile"), [(0.05, 3.8415), (0.01, 6.6349), (0.001, 10.8276)])
def test_the_cutoff_is_the_chi_squared_quantile(delta, quantile):
    assert chi_squared_cutoff(delta) == pytest.approx(quantile, abs=1e-4)


@pytest.mark.parametrize("value", [0, 1, -0.1, math.nan])
def test_epsilon_and_delta_lie_between_0_and_1(value):
    with pytest.raises(ValueError, match="epsilon"):
        AdjustedGTest(value, 0.1)
    with pytest.raises(ValueError, match="delta"):
        AdjustedGTest(0.1, value)


def test_the_statistic_takes_the_allowance_for_collisions_off_the_count():
    test = AdjustedGTest(epsilon=0.01, delta=0.05, zeta=0.5)
    test.statistic([1, 1, 2, 2], [9] * 4, [3] * 4)
    count, all_counts, rows = 2 * 0.25 + 1, 4 * 0.25 + 1, 3
    adjusted = count - 0.01 * rows * all_counts
    assert test.statistic([1], [9], [5])[0] == pytest.approx(2 * adjusted * math.log(adjusted * 4 / 3))


def test_a_count_within_the_allowance_scores_0():
    statistics = AdjustedGTest(epsilon=0.1, delta=0.05).statistic(range(20), [0] * 20, [9] * 20)
    assert statistics[0] > 0 and not statistics[10:].any()


def test_with_a_tiny_epsilon_it_is_the_burst_score():
    src, dst = np.random.default_rng(0).integers(4, size=(2, 500))
    ticks = 1 + np.arange(500) // 9
    statistics = AdjustedGTest(1e-5, 0.2, zeta=0.7).statistic(src, dst, ticks)
    np.testing.assert_allclose(statistics, Isconna("eo").score(src, dst, ticks).burst, atol=0.01)


def test_the_promised_rate_holds_only_where_the_allowance_hides_the_counts():
    assert false_positive_rates(rate=10, epsilon=0.01, zeta=0)[0] < DELTA
    assert false_positive_rates(rate=10, epsilon=0.0001, zeta=0)[0] > 10 * DELTA
