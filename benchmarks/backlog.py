"""A whole data set as a backlog in real Kafka: `python -m benchmarks.backlog darpa.csv.gz`.

Each case has six partitions, two workers and default settings. It must give exactly the records and alerts of
`isconna score` on the file, and reports the largest worker's peak memory.
"""

import argparse
import contextlib
import os
import signal
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil

from tests.support.broker import Broker
from tests.support.service import Command, Service
from tests.support.whole_file import (
    assert_same_as_file,
    make_publisher,
    native_messages,
    publish_one_by_one,
    score_file,
)

PARTITIONS = 6
SETTINGS = {"monitoring.enabled": "false"}


def peak_megabytes(run: Command, until: Callable[[], bool] = bool) -> float:
    peak = 0
    while run.process.poll() is None and not until():
        with contextlib.suppress(psutil.NoSuchProcess):
            peak = max([peak, *(worker.memory_info().rss for worker in run.workers())])
        time.sleep(0.05)
    return peak / 1e6


def to_the_end(service: Service, workers: int = 2, meanwhile: Callable[[], bool] = bool) -> float:
    run = service.command("run", "--workers", str(workers), "--until-idle")
    peak = peak_megabytes(run, meanwhile)
    run.wait()
    return peak


def plain(service: Service, path: Path) -> float:
    publish_one_by_one(service, path)
    return to_the_end(service)


def restarted(service: Service, path: Path) -> float:
    count, run = publish_one_by_one(service, path), service.start(2)
    with contextlib.closing(service.probe()) as probe:
        partitions = range(PARTITIONS)
        peak = peak_megabytes(
            run, lambda: sum(one.offset for one in probe.committed(service.input, partitions)) > count / 2
        )
    run.stop()
    return max(peak, to_the_end(service, workers=1))


def slow_broker(service: Service, path: Path) -> float:
    def freeze() -> bool:
        time.sleep(0.15)
        os.kill(service.cluster.pid, signal.SIGSTOP)
        try:
            time.sleep(0.3)
        finally:
            os.kill(service.cluster.pid, signal.SIGCONT)
        return False

    publish_one_by_one(service, path)
    return to_the_end(service, meanwhile=freeze)


def far_apart(service: Service, path: Path) -> float:
    count, producer = sum(1 for _ in native_messages(path)), make_publisher(service)
    for index, message in enumerate(native_messages(path)):
        producer.produce(service.input, message, None, index * PARTITIONS // count)
    producer.flush()
    return to_the_end(service)


CASES = {
    "Unkeyed, a record a message": plain,
    "SIGTERM midway, then one worker": restarted,
    "A broker that is frozen more than half of the time": slow_broker,
    "Each partition holds the next sixth of the file": far_apart,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="gzipped CSV that starts with the columns src,dst,ts")
    path, from_file = parser.parse_args().file, None
    print("| Case | Equal records | Equal alert messages | Peak memory |\n|---|---|---|---|")
    with Broker(quick_start=False) as broker, tempfile.TemporaryDirectory() as folder:
        for name, case in CASES.items():
            with Service(broker, PARTITIONS, SETTINGS) as service:
                from_file = from_file or score_file(service, path, Path(folder))
                peak = case(service, path)
                records, alerts = assert_same_as_file(service, from_file)
                print(f"| {name} | {records:,} | {alerts} | {peak:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
