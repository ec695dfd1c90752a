"""What workers tell their supervisor, and the health that follows from it."""

import threading
import time
from collections import Counter
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class ShardReport:
    shard: int
    lag: int  # Offsets of the keyed topic not yet committed.
    watermark_ms: int | None
    held: int
    open_incidents: int
    threshold: float | None  # None during warm-up.
    sketch_fill: float
    snapshot_ms: int  # When the last snapshot was written.
    snapshot_bytes: int


@dataclass(frozen=True, slots=True)
class WorkerReport:
    ready: bool = False  # It is in the group, and has restored every shard that it was given.
    moving: bool = False  # It completed a step since its last report.
    stuck_seconds: float = 0  # The longest that one of its partitions has had lag and not moved.
    input_lag: dict[int, int] = field(default_factory=dict)
    shards: tuple[ShardReport, ...] = ()
    # Committed since the last report: records_in, scored, late, skipped, rejected, released_early,
    # alerts_firing, alerts_resolved, incidents_overflowed, snapshots, restores, recoveries.
    counts: Counter[str] = field(default_factory=Counter)


class Board:
    """The latest word from each worker. Any thread may read it."""

    def __init__(self, workers: int, stall_seconds: float) -> None:
        self._stall_seconds = stall_seconds
        self._lock = threading.Lock()
        self._reports = [WorkerReport()] * workers
        self._moved_at = [time.monotonic()] * workers
        self._totals: Counter[str] = Counter()

    def post(self, slot: int, report: WorkerReport) -> None:
        with self._lock:
            self._reports[slot] = report
            self._totals.update(report.counts)
            if report.moving:
                self._moved_at[slot] = time.monotonic() - report.stuck_seconds

    def worker_died(self, slot: int) -> None:
        self.post(slot, WorkerReport(counts=Counter(worker_restarts=1)))

    def totals(self) -> Counter[str]:
        with self._lock:
            return self._totals.copy()

    def shards(self) -> list[ShardReport]:
        # During a rebalance two workers' last reports can name the same shard.
        latest = {shard.shard: shard for report in self._reports for shard in report.shards}
        return [latest[shard] for shard in sorted(latest)]

    def input_lag(self) -> dict[int, int]:
        return {partition: lag for report in self._reports for partition, lag in report.input_lag.items()}

    def ready(self) -> bool:
        return all(report.ready for report in self._reports)

    def stall(self) -> str | None:
        """Why the service is not healthy, or None if it is."""
        for slot, moved_at in enumerate(self._moved_at):
            waited = time.monotonic() - moved_at
            if waited > self._stall_seconds:
                state = "has lag" if self._reports[slot].ready else "is not connected or still restoring"
                return f"worker {slot} {state} and has made no progress for {waited:.0f} s"
        return None
