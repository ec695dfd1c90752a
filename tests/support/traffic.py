"""A seeded stream with floods and junk in it, and what the pipeline makes of it when nothing goes wrong."""

import random
from dataclasses import dataclass
from functools import cache

import numpy as np
import orjson

from consumer.core.pipeline import Pipeline
from consumer.settings.load import load_settings
from schemas.alert import encode_alert
from schemas.inputs.messages import MessageReader
from schemas.scored import ScoredWriter

START_MS = 1_700_000_040_000
MINUTE = 60_000


@cache
def make_lines(minutes=120, per_minute=150, seed=0):
    """JSON lines in time order. No two flows share a time, so the time identifies a flow."""
    rng = random.Random(seed)
    lines = []
    for minute in range(minutes):
        edges = [(f"10.0.0.{rng.randrange(40)}", f"10.0.1.{rng.randrange(12)}") for _ in range(per_minute)]
        if minute % 40 in (24, 25):
            edges += [(f"203.0.113.{minute // 40}", "10.0.1.1")] * (10 * per_minute)
        rng.shuffle(edges)
        times = sorted(rng.sample(range(MINUTE), len(edges)))
        for (src, dst), time in zip(edges, times, strict=True):
            lines.append(orjson.dumps({"src": src, "dst": dst, "ts": START_MS + minute * MINUTE + time}))
        lines.append(b"not a flow: %d" % minute)
    return tuple(lines)


def settings_from(assignments):
    return load_settings(None, [f"{name}={value}" for name, value in assignments.items()], {})


@dataclass
class Outcome:
    """Everything written, in a form that does not depend on partitions or offsets."""

    scored: list
    alerts: dict
    rejects: int

    @classmethod
    def of(cls, scored_lines, alert_lines, rejects):
        records = [orjson.loads(line) for line in scored_lines]
        ids = {record.pop("id") for record in records}
        assert len(ids) == len(records), f"{len(records) - len(ids)} records were written twice"
        alerts = {}
        for alert in map(orjson.loads, alert_lines):
            alerts.setdefault(alert["id"], []).append(alert)
        return cls(sorted(tuple(record.values()) for record in records), alerts, rejects)

    def assert_equals(self, other):
        # Compared piece by piece, since a diff of whole runs takes pytest minutes.
        assert len(self.scored) == len(other.scored)
        assert (
            next((pair for pair in zip(self.scored, other.scored, strict=True) if pair[0] != pair[1]), None)
            is None
        )
        assert self.alerts == other.alerts
        assert self.rejects == other.rejects

    def statuses(self):
        return [[alert["status"] for alert in story] for story in self.alerts.values()]


def decode(lines, settings, first_offset=0):
    offsets = np.arange(first_offset, first_offset + len(lines))
    return MessageReader(settings.input).read(list(lines), offsets, lambda _: None)


def undisturbed(lines, settings, now_ms=START_MS + 10**10):
    decoded = decode(lines, settings)
    steps = Pipeline(settings).run([[decoded.flows]], lambda: now_ms)
    return outcome_of([results for step in steps for results in step], len(decoded.rejects))


def outcome_of(all_results, rejects=0):
    writer = ScoredWriter([str(partition) for partition in range(64)])
    scored = [line for one in all_results for line in writer.lines(one.flows, one.scores).splitlines()]
    return Outcome.of(scored, [encode_alert(alert) for one in all_results for alert in one.alerts], rejects)
