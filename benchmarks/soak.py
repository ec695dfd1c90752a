"""Random faults while a data set flows through real Kafka: `python -m benchmarks.soak darpa.csv.gz`.

It fails unless the scored records and alerts are exactly those of `isconna score` on the file, and each
of the unreadable lines mixed into the traffic is rejected once.
"""

import argparse
import contextlib
import os
import random
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import psutil

from benchmarks.three_brokers import ThreeBrokers
from tests.support.broker import Broker
from tests.support.service import Command, Service
from tests.support.whole_file import assert_same_as_file, make_publisher, native_messages, score_file

SESSION_SECONDS = 3
PIECE = 2000
WEIGHTS = {
    "kill a worker": 40,
    "kill a supervisor": 10,
    "kill an instance": 12,
    "stop an instance": 16,
    "freeze a worker": 14,
    "freeze a broker": 3,
    "stop a broker": 2,
    "kill a broker": 3,
}
REPLICATED_WEIGHTS = WEIGHTS | {"freeze a broker": 10, "stop a broker": 15, "kill a broker": 20}


class Soak:
    def __init__(self, cluster: Broker | ThreeBrokers, service: Service, seed: int) -> None:
        self.cluster, self.service, self.random = cluster, service, random.Random(seed)
        self.away: Broker | None = None
        self.instances = [service.start(), service.start()]
        self.producer = make_publisher(service)
        self.junk = 0

    def publish(self, messages: list[bytes]) -> None:
        """Piece after piece, each to one partition, so that the publisher makes no record late."""
        for begin in range(0, len(messages), PIECE):
            partition = self.random.randrange(self.service.partitions)
            for message in [*messages[begin : begin + PIECE], b"junk"]:
                self.producer.produce(self.service.input, message, partition=partition)
            self.junk += 1
            if self.producer.flush(120):
                raise SystemExit("could not publish")

    def wait_until_assigned(self) -> None:
        """Most faults should meet a worker at work, and not one that is still starting."""
        for instance in self.instances:
            deadline = time.monotonic() + 120
            while "assigned" not in instance.log.rpartition("started a worker")[2]:
                if instance.process.poll() is not None or time.monotonic() > deadline:
                    raise SystemExit(f"the service is stuck or gave up:\n{instance.log[-3000:]}")
                time.sleep(0.05)

    def strike(self, fault: str) -> None:
        index = self.random.randrange(len(self.instances))
        instance = self.instances[index]
        match fault:
            case "kill a worker":
                self._worker(instance).kill()
            case "freeze a worker":
                self._freeze(self._worker(instance).pid)
            case "freeze a broker":
                self._freeze(self._broker().pid)
            case "stop a broker" | "kill a broker":
                self.away = self._broker()
                (self.away.kill if fault.startswith("kill") else self.away.stop)()
                # One of three stays away until the next fault of a broker, and the service must go on.
                if self.away is self.cluster:
                    self.bring_back()
            case "kill a supervisor":
                instance.process.kill()
            case "kill an instance":
                instance.kill_everything()
            case "stop an instance":
                # Until Python has started, SIGTERM is just another kill.
                instance.wait_for("started a worker")
                instance.stop()
        if fault.endswith(("supervisor", "instance")):
            self.instances[index] = self.service.start()

    def bring_back(self) -> None:
        if self.away:
            self.away.start()
            self.away = None

    def _broker(self) -> Broker:
        if isinstance(self.cluster, Broker):
            return self.cluster
        self.bring_back()
        self.cluster.wait_until_in_sync()
        return self.random.choice(list(self.cluster.nodes.values()))

    def _worker(self, instance: Command) -> psutil.Process:
        while not (workers := instance.workers()):
            if instance.process.poll() is not None:
                raise SystemExit(f"the service gave up:\n{instance.log[-3000:]}")
            time.sleep(0.05)
        return workers[0]

    def _freeze(self, pid: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGSTOP)
            time.sleep(self.random.uniform(0.5, 2) * SESSION_SECONDS)
            os.kill(pid, signal.SIGCONT)


def _shares(file: Path, count: int) -> Iterator[list[bytes]]:
    """Records of one time stay together: a long fault between them would let the first be scored alone."""
    total, seen, done = sum(1 for _ in native_messages(file)), 0, 0
    share: list[bytes] = []
    for _, same_time in groupby(native_messages(file), lambda message: message.rpartition(b":")[2]):
        share += same_time
        if (seen + len(share)) * count >= (done + 1) * total:
            yield share
            seen, done, share = seen + len(share), done + 1, []


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="gzipped CSV that starts with the columns src,dst,ts")
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--brokers", type=int, choices=(1, 3), default=1)
    args = parser.parse_args()
    kind, weights = (Broker, WEIGHTS) if args.brokers == 1 else (ThreeBrokers, REPLICATED_WEIGHTS)

    shares, made = _shares(args.file, args.faults), Counter[str]()
    settings = {
        "kafka.client.session.timeout.ms": 1000 * SESSION_SECONDS,
        "time.idle_seconds": 1,
        "state.snapshot_records": 100_000,
        "monitoring.enabled": "false",
    }
    with kind() as cluster, Service(cluster, 6, settings) as service, tempfile.TemporaryDirectory() as folder:
        soak = Soak(cluster, service, args.seed)
        for number in range(1, args.faults + 1):
            if number == 1 or soak.random.random() < 0.8:
                soak.wait_until_assigned()
            soak.publish(next(shares, []))
            time.sleep(soak.random.uniform(0, 0.8))
            (fault,) = soak.random.choices(list(weights), list(weights.values()))
            print(f"{number}: {fault}", flush=True)
            soak.strike(fault)
            made[fault] += 1
        soak.bring_back()
        soak.wait_until_assigned()
        for instance in soak.instances:
            instance.stop()
        service.finish(workers=2)
        records, alerts = assert_same_as_file(service, score_file(service, args.file, Path(folder)))
        rejects = [record["id"] for record in service.records("rejects")]
        if not len(rejects) == len(set(rejects)) == soak.junk:
            raise SystemExit(f"{soak.junk} unreadable lines gave {len(rejects)} rejects")
    print(f"{made.total()} faults: {dict(made.most_common())}")
    print(
        f"{records} records, {alerts} alert messages, {len(rejects)} rejects: none lost, doubled or changed"
    )


if __name__ == "__main__":
    main()
