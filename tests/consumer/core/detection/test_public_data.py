"""The figures of docs/accuracy.md at one seed. `python -m benchmarks.accuracy` gives them at five."""

import numpy as np
import pytest

from consumer.evaluation.metrics import Ranking
from tests.support.networks import MINUTE_MS, attack, beacon, hosts
from tests.support.replay import read_labelled, replay, untouched

ATTACKER, CROWD = "203.0.113.9", hosts("100.64", 20_000)


@pytest.fixture(scope="module")
def ctu(shared_data):
    return read_labelled(shared_data / "data" / "ctu13-s06.csv.gz")[0]


def test_darpa(shared_data):
    stream, attacks = read_labelled(shared_data / "data" / "darpa.csv.gz")
    outcome = replay(stream)
    true = [incident.is_true(outcome.records) for incident in outcome.incidents]
    assert Ranking.of(outcome.records["score"], stream.label).auroc >= 0.985
    assert len(true) <= 250
    assert np.mean(true) >= 0.6
    assert len(attacks) == 95
    assert len(attacks) - len(untouched(attacks, outcome)) >= 65


def test_ctu(ctu):
    outcome = replay(ctu)
    assert Ranking.of(outcome.records["score"], ctu.label).auroc >= 0.9
    assert len(outcome.incidents) <= 10


@pytest.mark.parametrize(("seed", "size", "start"), [(1, 1, 28), (2, 3, 66), (3, 1, 104)])
def test_attacks_planted_in_ctu(ctu, seed, size, start):
    start_ms, victim, guesser, guessed = (
        ctu.ts[0] + start * MINUTE_MS,
        "147.32.84.229",
        "203.0.113.10",
        "147.32.84.19",
    )
    stream = ctu + attack(CROWD, [victim], 20_000 * size, start_ms, 3, seed)
    stream += attack([ATTACKER], CROWD[: 1500 * size], 1500 * size, start_ms, 5, seed)
    stream += attack([guesser], [guessed], 1500 * size, start_ms, 10, seed)
    outcome = replay(stream, seed=seed)
    for subject in (("destination", None, victim), ("source", ATTACKER, None), ("edge", guesser, guessed)):
        assert outcome.naming(*filter(None, subject[1:])) == [("firing", *subject), ("resolved", *subject)]
    assert outcome.naming(*CROWD) == []


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (range(80), np.repeat(range(84, 125, 5), 5)),
        (range(0, 80, 4), np.repeat(range(88, 125, 12), 3)),
        (range(0, 80, 5), [*range(80, 85), *range(105, 110)]),
    ],
)
def test_a_beacon_that_changes_only_its_rhythm_stands_out_in_ctu(ctu, before, after):
    start_ms = ctu.ts[0] // MINUTE_MS * MINUTE_MS
    stream = ctu + beacon(ATTACKER, "198.51.100.1", start_ms, [*before, *after])
    scores = replay(stream).records["score"]
    own = scores[stream.src == len(ctu.names)]
    assert own[len(before) :].max() > max(
        3 * own[: len(before)].max(), np.quantile(scores[~stream.label], 0.9)
    )
