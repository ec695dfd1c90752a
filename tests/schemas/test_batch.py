import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.batch import Activity, KeyedBatch, Mark, decode_batch, encode_batch, encode_messages
from schemas.flows import Flows
from schemas.stored import DamagedData, NewerFormat
from tests.support.strategies import as_tuples, flow_batches

quick = settings(derandomize=True, deadline=None, max_examples=60)
MARKS = (Mark(0, Activity.ACTIVE, 5), Mark(2, Activity.DRAINED, 7, 99, 11))


def batch_of(flows, ticks=(3, 4)):
    return KeyedBatch(flows, np.array(ticks, np.int64), MARKS, (10, 0, 99), lineage=2)


@quick
@given(flow_batches())
def test_a_batch_comes_back_whole(flows):
    shuffled = Flows.concat([flows, flows]).take(np.arange(2 * len(flows))[::-1].copy())
    found = decode_batch(encode_batch(batch_of(shuffled)))
    assert as_tuples(found.flows) == as_tuples(shuffled)
    assert (found.ticks.tolist(), found.marks, found.ends, found.lineage) == ([3, 4], MARKS, (10, 0, 99), 2)


@pytest.mark.parametrize(("count", "extra", "ticks"), [(40_000, 0, 5), (50, 65_536, 5), (3, 0, 200_000)])
def test_messages_fit_kafka_and_only_the_last_has_marks(count, extra, ticks):
    flows = Flows.build([b"a"] * count, [b"b"] * count, np.arange(count), [b"x" * extra] * count)
    messages = list(encode_messages(batch_of(flows, range(ticks))))
    batches = [decode_batch(message) for message in messages]
    assert len(messages) > 1 and max(map(len, messages)) < 900_000
    assert [batch.marks for batch in batches] == [()] * (len(batches) - 1) + [MARKS]
    assert Flows.concat([batch.flows for batch in batches]).rows["ts"].tolist() == list(range(count))
    assert np.concatenate([batch.ticks for batch in batches]).tolist() == list(range(ticks))


@quick
@given(flow_batches(max_size=3), st.data())
def test_a_cut_batch_is_refused_and_a_changed_one_stays_in_bounds(flows, data):
    whole = encode_batch(batch_of(flows))
    place = data.draw(st.integers(0, len(whole) - 1))
    with pytest.raises(DamagedData):
        decode_batch(whole[:place])
    try:
        found = decode_batch(
            whole[:place] + bytes([data.draw(st.integers(0, 255))]) + whole[place + 1 :]
        ).flows
    except (DamagedData, NewerFormat):
        return
    ends = sum(found.rows[name].astype(int) for name in ("start", "src_size", "dst_size", "extra_size"))
    assert (ends <= len(found.text)).all()


def test_a_repeated_edge_is_stored_once_and_a_colliding_one_is_not_taken_for_it():
    src = [b"10.0.0.1"] * 999 + [b"10.0.0.2"]
    flows = Flows.build(src, [b"10.9.9.9"] * 1000, np.arange(1000) + 1_700_000_000_000)
    flows.rows["src_key"] = 7
    whole = encode_batch(batch_of(flows))
    found = decode_batch(whole).flows
    assert [found.src(index).encode() for index in range(1000)] == src
    assert len(whole) < 5000


def test_a_newer_version_says_so():
    whole = encode_batch(batch_of(Flows.empty()))
    with pytest.raises(NewerFormat, match="newer release"):
        decode_batch(whole[:4] + b"\x63\x00" + whole[6:])
