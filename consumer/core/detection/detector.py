"""One shard's scores and alerts. This first version scores each edge by its count in the tick."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np
import orjson
from numpy.typing import NDArray

from consumer.settings.detection import AlertSettings, DetectorSettings
from schemas.alert import Alert, Status
from schemas.flows import DESTINATION, SOURCE, Flows, Ints
from schemas.jit import compiled

QUIET_TICKS = 5


@dataclass(frozen=True, slots=True)
class DetectorStatus:
    threshold: float | None
    warmup_ticks_left: int
    open_incidents: int
    overflowed: int
    sketch_fill: float
    too_full: bool


@compiled
def _count(cells: Ints, keys: Ints, ticks: Ints) -> Ints:
    counts = np.empty(len(keys), np.int64)
    for index in range(len(keys)):
        cell = cells[keys[index]]
        cell[1] = cell[1] + 1 if cell[0] == ticks[index] else 1
        cell[0] = ticks[index]
        counts[index] = cell[1]
    return counts


class Detector:
    def __init__(self, detector: DetectorSettings, alerts: AlertSettings, tick_ms: int) -> None:
        self._cells = np.zeros((2, detector.cols, 2), np.int64)
        self._open: dict[str, dict[str, Any]] = {}
        self.reconfigure(detector, alerts)

    def reconfigure(self, detector: DetectorSettings, alerts: AlertSettings) -> list[Alert]:
        self._threshold = 500.0 if alerts.threshold == "auto" else alerts.threshold
        return []

    def process(
        self, flows: Flows, ticks: Ints, now_tick: int, now_ms: int
    ) -> tuple[NDArray[np.float64], list[Alert]]:
        rows, alerts = flows.rows, []
        keys = ((rows["src_key"] ^ (rows["dst_key"] >> 1)) % self._cells.shape[1]).astype(np.int64)
        sources, targets = (np.flatnonzero(rows["role"] & role) for role in (SOURCE, DESTINATION))
        scores = np.zeros((len(sources), 4))
        scores[:, 0] = scores[:, 1] = _count(self._cells[0], keys[sources], ticks[sources])
        counts = _count(self._cells[1], keys[targets], ticks[targets])
        for index in targets[counts == int(self._threshold) + 1]:
            alerts += self._resolve(int(ticks[index]))
            src, dst, at = flows.src(index), flows.dst(index), int(rows["at"][index])
            fresh = {"src": src, "dst": dst, "start": at}
            incident = self._open.setdefault(f"{src} {dst}", fresh)
            incident |= {"tick": int(ticks[index]), "end": at}
            if incident is fresh:
                alerts.append(self._alert(incident, "firing"))
        return scores, alerts + self._resolve(now_tick)

    def _resolve(self, tick: int) -> list[Alert]:
        due = sorted((one["tick"], name) for name, one in self._open.items())
        return [
            self._alert(self._open.pop(name), "resolved") for last, name in due if last + QUIET_TICKS < tick
        ]

    def _alert(self, incident: dict[str, Any], status: Status) -> Alert:
        src, dst, limit = incident["src"], incident["dst"], self._threshold
        start, end = (
            datetime.fromtimestamp(incident[key] / 1000, UTC).isoformat() for key in ("start", "end")
        )
        count = int(limit) + 1
        return Alert(
            f"edge-{src}-{dst}-{start}", status, "edge", src, dst, start,
            end if status == "resolved" else None, float(count), limit, count, 0.0,
            f"{src} sent {count} flows to {dst} in one tick.",
        )  # fmt: skip

    def status(self) -> DetectorStatus:
        return DetectorStatus(self._threshold, 0, len(self._open), 0, 0.0, False)

    def to_bytes(self) -> bytes:
        return self._cells.tobytes() + orjson.dumps(self._open)

    @classmethod
    def from_bytes(cls, data: bytes, detector: DetectorSettings, alerts: AlertSettings, tick_ms: int) -> Self:
        self = cls(detector, alerts, tick_ms)
        size = self._cells.nbytes
        self._cells[:] = np.frombuffer(data[:size], np.int64).reshape(self._cells.shape)
        self._open = orjson.loads(data[size:])
        return self
