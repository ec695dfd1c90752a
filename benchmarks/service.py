"""The service's throughput and memory, against the copy loop, Quix Streams and itself."""

import functools
from collections.abc import Iterator
from dataclasses import replace

from benchmarks import workloads
from benchmarks.arena import Service
from benchmarks.race import Result, race
from benchmarks.table import Data, Row, at_least

QUIX_RECORDS = 100_000
SHORT_RUN = 1_000_000
HOSTS = 10_000_000
MOST_MEGABYTES = 500
FLAT = 1.1

ONE_WORKER = Service()
PACKED = Service(pack=workloads.PACK)


@functools.cache
def measure(contender: Service | str, data: Data, shape: str = "native") -> Result:
    """The median run. Rows share it, so that it is made once."""
    flows = workloads.flows(data)[: QUIX_RECORDS if contender == "quix" else None]

    def once() -> Result:
        lines = (workloads.zeek if shape == "zeek" else workloads.native)(flows)
        packed = shape == "packed"
        return race(contender, workloads.packed(lines) if packed else lines, packed)

    # A run of a few seconds is at the mercy of the machine.
    rounds = 3 if len(flows) < SHORT_RUN and contender != "quix" else 1
    return sorted((once() for _ in range(rounds)), key=lambda result: result.rate)[rounds // 2]


def _against(work: str, data: Data, ours: Result, name: str, peer: Result, target: float) -> Row:
    return Row(work, data.name, str(ours), f"{name}: {peer}", *at_least(ours.rate / peer.rate, target))


def native(data: Data) -> Iterator[Row]:
    peer, ours = measure("copy", data), measure(ONE_WORKER, data)
    yield _against("Service, one JSON record a message", data, ours, "copy loop", peer, 1 / 2)
    met = ours.megabytes < MOST_MEGABYTES
    yield Row(
        "Memory a worker, in that run", data.name, f"{ours.megabytes:.0f} MB", target="under 500 MB", met=met
    )


def quix(data: Data) -> Iterator[Row]:
    peer, ours = measure("quix", data), measure(ONE_WORKER, data)
    name = f"Quix Streams, first {min(QUIX_RECORDS, data.records or QUIX_RECORDS):,} records"
    yield _against("Service, one JSON record a message", data, ours, name, peer, 10)


def zeek(data: Data) -> Iterator[Row]:
    peer, ours = measure("copy", data, "zeek"), measure(ONE_WORKER, data, "zeek")
    yield _against("Service, Zeek conn JSON", data, ours, "copy loop", peer, 1 / 3)


def packed(data: Data) -> Iterator[Row]:
    peer, ours = measure("copy", data), measure(PACKED, data, "packed")
    work = f"Service, {workloads.PACK:,} records a message in and out"
    yield _against(work, data, ours, "copy loop, one a message", peer, 3)


def workers(data: Data) -> Iterator[Row]:
    one, two = measure(ONE_WORKER, data), measure(Service(workers=2), data)
    yield Row(
        "Two workers, one record a message", data.name, str(two), f"one worker: {one}", two.rate / one.rate
    )


def shards(data: Data) -> Iterator[Row]:
    base = measure(PACKED, data, "packed")
    for count in (64, 256):
        many = measure(replace(PACKED, shards=count), data, "packed")
        ours, peer = (f"{result}, {result.megabytes:,.0f} MB" for result in (many, base))
        cost = many.cpu_microseconds / base.cpu_microseconds
        yield Row(f"CPU time a record at {count} shards, packed", data.name, ours, f"8 shards: {peer}", cost)


def memory(data: Data) -> Iterator[Row]:
    once = measure(PACKED, data, "packed").megabytes
    longer = _peak(workloads.repeated(workloads.flows(data), 10))
    yield _flat("Memory at ten times the length, packed", data.name, longer, "its own length", once)
    count = min(HOSTS // 2, data.records or HOSTS)
    many, few = (_peak(workloads.pairs_in_turn(count, pairs)) for pairs in (count, 5000))
    yield _flat(f"Memory with {2 * count:,} distinct hosts, packed", "generated", many, "10,000 hosts", few)


def _peak(flows: Iterator[workloads.Flow]) -> float:
    return race(PACKED, workloads.packed(workloads.native(flows)), packed=True).megabytes


def _flat(work: str, source: str, large: float, name: str, small: float) -> Row:
    met = large < MOST_MEGABYTES and large / small <= FLAT
    target = f"under {MOST_MEGABYTES} MB, and within {FLAT - 1:.0%}"
    return Row(work, source, f"{large:.0f} MB", f"{name}: {small:.0f} MB", large / small, target, met)
