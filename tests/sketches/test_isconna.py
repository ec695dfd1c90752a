"""What holds for every scoring and variant."""

import copy
import doctest
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sketches.isconna
from sketches import Isconna
from sketches.isconna import SCORINGS

every_model = pytest.mark.parametrize(("variant", "scoring"), list(itertools.product(["eo", "en"], SCORINGS)))

_random = np.random.default_rng(0)
STREAM = np.array([*_random.zipf(1.5, (2, 1000)) % 100, 1 + np.cumsum(_random.poisson(0.1, 1000))])


def table(scores):
    return np.array([scores.score, scores.burst, scores.width, scores.gap])


def test_the_example_in_the_docstring_runs():
    failed, attempted = doctest.testmod(sketches.isconna)
    assert attempted and not failed


@every_model
@settings(derandomize=True, deadline=None, max_examples=25)
@given(cuts=st.lists(st.integers(0, 1000), max_size=12), restore=st.booleans())
def test_results_are_identical_however_the_stream_is_cut_or_restored(variant, scoring, cuts, restore):
    whole, detector = (Isconna(variant, scoring, cols=40, seed=3) for _ in range(2))
    pieces = []
    for piece in np.split(STREAM, sorted(cuts), axis=1):
        pieces.append(table(detector.score(*piece)))
        detector = Isconna.from_bytes(detector.to_bytes()) if restore else detector
    np.testing.assert_array_equal(np.hstack(pieces), table(whole.score(*STREAM)))
    assert detector.to_bytes() == whole.to_bytes()


@every_model
@pytest.mark.parametrize("weights", [(0, 0, 0), (1e308, 1e308, 1e308), (500, 1, 0.5), (1e-300, 0, 300)])
@pytest.mark.parametrize("zeta", [0, 1e-300, 1])
def test_results_are_finite_at_the_extremes(variant, scoring, weights, zeta):
    detector = Isconna(variant, scoring, 2, 40, zeta, *weights)
    results = np.hstack([table(detector.score(*STREAM)), table(detector.score(*STREAM[:2], [2**53] * 1000))])
    assert np.isfinite(results).all() and (results >= 0).all()


def read_only(column):
    return np.frombuffer(column.tobytes(), column.dtype)


def strided(column):
    return np.repeat(column, 2)[::2]


@pytest.mark.parametrize(
    "convert",
    [
        *(lambda column, dtype=dtype: column.astype(dtype) for dtype in ("i1", "u2", "i4", "u8", ">i8", "O")),
        *(np.ndarray.tolist, tuple, read_only, strided),
    ],
)
def test_any_kind_of_integers_will_do(convert):
    assert STREAM.max() < 128
    expected = table(Isconna().score(*STREAM))
    np.testing.assert_array_equal(table(Isconna().score(*map(convert, STREAM))), expected)


def test_keys_are_taken_modulo_two_to_the_64():
    ticks = [1, 5, 5, 9]
    expected = table(Isconna().score(np.array([2**64 - 1, 1, 2**63, 2**64 - 1], np.uint64), [0] * 4, ticks))
    for keys in ([-1, 1, 2**63, 2**64 - 1], np.array([-1, 1, -(2**63), -1])):
        np.testing.assert_array_equal(table(Isconna().score(keys, [0] * 4, ticks)), expected)


@pytest.mark.parametrize("shift", [0, 8, 32, 52])
def test_regular_keys_collide_no_more_than_random_ones(shift):
    keys = np.arange(2000, dtype=np.uint64) << np.uint64(shift)
    for src, dst in ((keys, keys * 0), (keys * 0, keys), (keys, keys)):
        burst = Isconna("eo", cols=20_000).score(src, dst, [3] * 2000).burst
        # Only an edge that shares its cell in both rows counts more than itself: about 6 by chance.
        assert np.sum(burst > burst[0]) < 20


def test_the_seed_chooses_the_hash_functions():
    first, second = (Isconna(cols=40, seed=seed).score(*STREAM).burst for seed in (0, 1))
    assert not np.array_equal(first, second)


def test_no_records_give_no_scores():
    assert table(Isconna().score([], [], [])).shape == (4, 0)


@pytest.mark.parametrize(
    ("columns", "error", "message"),
    [
        (([1, 2], [1], [5, 5]), ValueError, "same length, not 2, 1 and 2"),
        (([1.5], [1], [5]), TypeError, "src must hold integers"),
        (([1], ["a"], [5]), TypeError, "dst must hold integers"),
        (([1], [1], np.array([5.0])), TypeError, "tick must hold integers"),
        (([2**64], [1], [5]), ValueError, "src must be from"),
        (([[1]], [1], [5]), ValueError, "one-dimensional"),
        ((1, 1, 5), ValueError, "one-dimensional"),
        (([1, 1], [1, 1], [7, 6]), ValueError, r"tick\[1\] is 6 after 7"),
        (([1], [1], [4]), ValueError, r"tick\[0\] is 4 after 5"),
        (([1], [1], [0]), ValueError, "ticks count from 1"),
        (([1], [1], [2**63]), ValueError, "ticks count from 1"),
    ],
)
def test_bad_records_are_refused_and_change_nothing(columns, error, message):
    detector = Isconna(cols=4)
    detector.score([1], [1], [5])
    before = detector.to_bytes()
    with pytest.raises(error, match=message):
        detector.score(*columns)
    assert detector.to_bytes() == before


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("variant", "edge"), ("scoring", None), ("rows", 0), ("cols", 2.5), ("cols", 2**32), ("seed", "0")],
        *[("zeta", 1.1), ("zeta", np.nan), ("alpha", -1), ("beta", np.inf), ("gamma", "1")],
    ],
)
def test_bad_parameters_are_refused_by_name(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        Isconna(**{name: value})


def test_weights_and_zeta_can_change_on_a_live_detector():
    detector = Isconna("eo", alpha=1, beta=1, gamma=0.5, zeta=0.7)
    detector.score([1] * 4, [2] * 4, [4] * 4)
    detector.alpha, detector.beta, detector.gamma, detector.zeta = 2, 0, 0, 0.25
    with pytest.raises(ValueError, match="zeta"):
        detector.zeta = 2
    with pytest.raises(AttributeError):
        detector.cols = 5
    count = 4 * 0.25 + 1
    for live in (Isconna.from_bytes(detector.to_bytes()), detector):
        assert live.score([1], [2], [5]).score[0] == pytest.approx((2 * count * np.log(count * 4 / 5)) ** 2)


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_goes_on_by_itself(clone):
    detector = Isconna(cols=40)
    detector.score(*STREAM[:, :500])
    twin = clone(detector)
    np.testing.assert_array_equal(*(table(one.score(*STREAM[:, 500:])) for one in (detector, twin)))
