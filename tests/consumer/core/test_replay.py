"""Seeded crashes, delays and partitionings against the I/O-free core."""

import random

import orjson
import pytest

from consumer.core.shard import Shard, ShardSettings
from schemas.batch import decode_batch
from tests.support.simulation import Simulation
from tests.support.traffic import make_lines, outcome_of, settings_from, undisturbed

SMALL = {"detector.shards": 3, "detector.cols": 512}


def jumble(lines, rng, spread_ms, share=1.0):
    """Delay a share of the flows by up to `spread_ms`."""
    flows = [(orjson.loads(line)["ts"], line) for line in lines if line.startswith(b"{")]
    arrival = {line: ts + rng.randrange(spread_ms) * (rng.random() < share) for ts, line in flows}
    return sorted(arrival, key=arrival.get)


def play(simulation, lines):
    position = 0
    while position < len(lines):
        size = simulation.random.choice([3, 100, 1500])
        simulation.publish(lines[position : position + size])
        position += size
        simulation.stir(simulation.random.randrange(12))
        if simulation.random.random() < 0.3:
            simulation.wait(2)
    return simulation.finish()


@pytest.mark.parametrize("seed", range(24))
def test_results_depend_on_neither_partitions_nor_timing_nor_crashes(seed):
    rng = random.Random(seed)
    lines = make_lines(minutes=40, per_minute=100 if seed % 2 else 400)
    # Disorder within the lateness changes nothing, provided that no silence is long enough to end the wait.
    disordered = seed % 3 == 0
    settings = settings_from(SMALL | {"time.idle_seconds": 1000 if disordered else 1})
    simulation = Simulation(settings, rng.randint(1, 6), rng.randint(1, 3), seed, crash_rate=0.1)
    expected = undisturbed(lines, settings)
    assert ["firing", "resolved"] in expected.statuses()
    if disordered:
        lines, expected.rejects = jumble(lines, rng, 5000), 0
    play(simulation, lines).assert_equals(expected)
    assert simulation.crashes


@pytest.mark.parametrize("seed", range(12))
def test_with_late_and_early_records_each_is_scored_once_and_replay_is_exact(seed):
    rng = random.Random(seed)
    lines = jumble(make_lines(minutes=40, per_minute=100), rng, 600_000, share=0.05)
    settings = settings_from(
        SMALL | {"time.idle_seconds": 1, "time.max_held_records": rng.choice([50, 10**5])}
    )
    simulation = Simulation(settings, rng.randint(1, 5), 2, seed, crash_rate=0.1)
    outcome = play(simulation, lines)
    assert [record[0] for record in outcome.scored] == sorted(orjson.loads(line)["ts"] for line in lines)
    assert any(record[-1] for record in outcome.scored)

    replayed = []
    for log, live in zip(simulation.keyed, simulation.shards, strict=True):
        shard = Shard.blank(ShardSettings.of(settings))
        replayed.append(shard.consume([decode_batch(message) for message in log]))
        assert shard.detector.to_bytes() == live.detector.to_bytes()
        assert shard.ordering.save()[0] == live.ordering.save()[0]
    outcome.assert_equals(outcome_of(replayed))
