import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumer.core.shard import Shard, ShardSettings
from consumer.core.snapshot import load_shard, save_shard
from schemas.batch import decode_batch
from schemas.stored import DamagedData
from tests.support.simulation import Simulation
from tests.support.traffic import make_lines, outcome_of, settings_from

quick = settings(derandomize=True, deadline=None, max_examples=25)


@pytest.fixture(scope="module", params=["calibrated", "paper"])
def run(request):
    """A shard's settings and its keyed log, with records always held."""
    chosen = {"detector.shards": 1, "detector.cols": 256, "detector.scoring": request.param}
    simulation = Simulation(settings_from(chosen | {"time.lateness_seconds": 90}), 2)
    lines = make_lines(minutes=40, per_minute=60)
    for begin in range(0, len(lines), 100):
        simulation.publish(lines[begin : begin + 100])
        simulation.wait(1)
    assert simulation.finish().statuses()
    return ShardSettings.of(simulation.settings), simulation.keyed[0], simulation.outcome()


@quick
@given(st.data())
def test_a_restored_shard_goes_on_as_if_nothing_happened(run, data):
    shard_settings, log, expected = run
    cut = data.draw(st.integers(0, len(log)))
    shard = Shard.blank(shard_settings)
    before = shard.consume([decode_batch(message) for message in log[:cut]])
    shard, offset = load_shard(save_shard(shard, cut))
    after = shard.consume([decode_batch(message) for message in log[offset:]])
    assert shard.settings == shard_settings
    outcome_of([before, after], expected.rejects).assert_equals(expected)


@quick
@given(st.data())
def test_any_cut_or_flipped_bit_is_noticed(run, data):
    whole = save_shard(Shard.blank(run[0]), 0)
    place, bit = data.draw(st.integers(0, len(whole) - 1)), data.draw(st.integers(0, 7))
    for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 1 << bit]) + whole[place + 1 :]):
        with pytest.raises(DamagedData):
            load_shard(damaged)
