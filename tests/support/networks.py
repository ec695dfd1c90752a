"""Made-up traffic: weeks of a harmless network, and attacks to plant in any stream."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from schemas.flows import Flows, Ints

MINUTE_MS = 60_000
DAY_MINUTES = 1440
MONDAY_MS = 1_704_067_200_000  # The first midnight of 2024.


@dataclass(frozen=True, slots=True)
class Stream:
    """Records in order of time. `src` and `dst` are places in `names`."""

    names: Sequence[str]
    src: Ints
    dst: Ints
    ts: Ints
    label: NDArray[np.bool_]

    @classmethod
    def of(
        cls, names: Sequence[str], src: ArrayLike, dst: ArrayLike, ts: ArrayLike, label: ArrayLike
    ) -> Self:
        src, dst, ts, label = np.broadcast_arrays(src, dst, ts, label)
        order = np.argsort(ts, kind="stable")
        return cls(names, src[order], dst[order], ts[order], label[order].astype(np.bool_))

    def __add__(self, other: Self) -> Self:
        shift = len(self.names)
        pairs = (self.src, other.src + shift), (self.dst, other.dst + shift), (self.ts, other.ts)
        columns = map(np.concatenate, [*pairs, (self.label, other.label)])
        return self.of([*self.names, *other.names], *columns)

    def batches(self, size: int = 200_000) -> Iterator[Flows]:
        """Each record's `offset` is its place in the stream."""
        names = np.array([name.encode() for name in self.names], object)
        for begin in range(0, len(self.ts), size):
            part = slice(begin, begin + size)
            flows = Flows.build(names[self.src[part]].tolist(), names[self.dst[part]].tolist(), self.ts[part])
            flows.rows["offset"] = begin + np.arange(len(flows))
            yield flows


def hosts(network: str, count: int) -> list[str]:
    """Addresses in a /16, given as its first two numbers."""
    return [f"{network}.{number // 250}.{number % 250 + 1}" for number in range(count)]


def attack(
    sources: Sequence[str], targets: Sequence[str], flows: int, start_ms: int, minutes: float, seed: int = 0
) -> Stream:
    """Flows at random times, shared evenly among the sources and among the targets."""
    ts = start_ms + np.random.default_rng(seed).integers(0, round(minutes * MINUTE_MS), flows)
    turn = np.arange(flows)
    return Stream.of([*sources, *targets], turn % len(sources), len(sources) + turn % len(targets), ts, True)


def beacon(src: str, dst: str, start_ms: int, minutes: ArrayLike) -> Stream:
    """One flow in each of the given minutes after the start."""
    return Stream.of([src, dst], 0, 1, start_ms + np.asarray(minutes) * MINUTE_MS + 30_000, True)


def harmless(
    days: float, flows_a_minute: float, office: bool, seed: int = 0, workstations: int = 40
) -> Stream:
    """A network with a daily cycle, which peaks at about `flows_a_minute`.

    Traffic swells tenfold and ebbs smoothly, or with `office` starts and stops with each person's
    working day. Either way some of it is browsing, in clumps and often to sites never seen before.
    A monitor polls all day, and a backup of 3,000 flows runs each night.
    """
    random = np.random.default_rng(seed)
    names = [*hosts("10.1", workstations), *hosts("10.0", 8), *hosts("198.18", 20_000)]
    server, site = workstations, workstations + 8
    minutes = np.arange(round(days * DAY_MINUTES))
    parts = []

    def add(src: int, dst: Ints, minute: Ints) -> None:
        ts = MONDAY_MS + minute * MINUTE_MS + random.integers(0, MINUTE_MS, len(minute))
        parts.append(np.broadcast_arrays(src, dst, ts))

    shares = random.lognormal(0, 0.8, workstations)
    for workstation, share in enumerate(shares / shares.sum()):
        rate = flows_a_minute * share * (_working(minutes, random) if office else _swell(minutes))
        steady = np.repeat(minutes, random.poisson(0.7 * rate))
        add(workstation, server + random.choice(6, len(steady), p=[0.5, 0.2, 0.1, 0.1, 0.05, 0.05]), steady)
        visits = np.repeat(minutes, random.poisson(0.3 * rate / 6))
        clumps = random.geometric(1 / 6, len(visits))
        sites = site + random.zipf(1.2, len(visits)) % (len(names) - site)
        add(workstation, np.repeat(sites, clumps), np.repeat(visits, clumps))
    add(server + 6, server + np.tile(np.arange(6), len(minutes)), np.repeat(minutes, 6))
    nights = np.arange(0, len(minutes) - 200, DAY_MINUTES)
    starts = nights + random.integers(110, 130, len(nights))
    add(server + 1, np.array(server + 7), (starts[:, None] + np.arange(3000) // 300).ravel())
    src, dst, ts = np.concatenate(parts, axis=1)
    return Stream.of(names, src, dst, ts, False)


def _swell(minutes: Ints) -> NDArray[np.float64]:
    return 0.55 - 0.45 * np.cos(2 * np.pi * (minutes - 120) / DAY_MINUTES)


def _working(minutes: Ints, random: np.random.Generator) -> NDArray[np.bool_]:
    day, minute = np.divmod(minutes, DAY_MINUTES)
    arrives = random.normal(510, 25, day[-1] + 1)[day]
    return (day % 7 < 5) & (minute >= arrives) & (minute < arrives + 510)  # type: ignore[no-any-return]
