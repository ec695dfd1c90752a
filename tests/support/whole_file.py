"""Sends a labelled data set through Kafka, and compares what comes out with `isconna score` on the file."""

import gzip
from collections import Counter

from confluent_kafka import Producer

from tests.support.service import read_messages


def native_messages(path):
    with gzip.open(path) as rows:
        next(rows)
        for row in rows:
            yield b'{"src":"%s","dst":"%s","ts":%s}' % tuple(row.split(b",", 3)[:3])


def make_publisher(service):
    config = {"bootstrap.servers": service.cluster.bootstrap, "compression.type": "lz4", "log_level": 0}
    return Producer(config | {"enable.idempotence": True, "queue.buffering.max.messages": 10**7})


def publish_one_by_one(service, path):
    """A record a message with no key, as a shipper would. Returns how many."""
    producer, count = make_publisher(service), 0
    for count, message in enumerate(native_messages(path), 1):
        producer.produce(service.input, message)
        if count % 10_000 == 0:
            producer.poll(0)
    assert producer.flush(120) == 0
    return count


def _fingerprints(lines):
    """Hashes, since millions of parsed records would not fit in memory. The id is the first field."""
    ids, bodies = set(), Counter()
    for line in lines:
        record_id, _, body = line.rstrip().partition(b'","ts"')
        ids.add(hash(record_id))
        bodies[hash(body)] += 1
    assert len(ids) == bodies.total(), "a record was written twice"
    return bodies


def score_file(service, path, folder):
    """The fingerprints of the scored records, and the alerts, under the service's settings."""
    scored, alerts = folder / "scored.jsonl", folder / "alerts.jsonl"
    service.command("score", str(path), "--scored", str(scored), "--alerts", str(alerts)).wait()
    with scored.open("rb") as lines:
        return _fingerprints(lines), sorted(alerts.read_bytes().splitlines())


def assert_same_as_file(service, from_file):
    """Returns the counts of scored records and of alert messages."""
    expected, alerts = from_file
    messages = read_messages(service.cluster.bootstrap, service.topic("scored"), seconds=900)
    found = _fingerprints(message.value() for message in messages)
    differences = (found - expected).total(), (expected - found).total()
    assert differences == (0, 0), f"records that are extra, and missing: {differences}"
    assert sorted(service.lines("alerts")) == alerts and alerts
    return found.total(), len(alerts)
