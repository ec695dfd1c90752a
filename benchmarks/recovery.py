"""Time to recover, at default settings: `python -m benchmarks.recovery darpa.csv.gz`.

A worker is killed with -9 under live load, after more and more of the data set has passed. Each row gives
the time from the kill until every shard has committed again, and the part of it spent on restoring.
"""

import argparse
import re
import time
from contextlib import closing
from itertools import islice
from pathlib import Path

from consumer.kafka.probe import Probe
from tests.support.broker import Broker
from tests.support.service import Command, Service
from tests.support.tools import eventually
from tests.support.whole_file import make_publisher, native_messages

SHARDS = range(8)
DAY = 86_400


def shard_offsets(probe: Probe, service: Service) -> list[int]:
    return [one.offset for one in probe.committed(service.topic("keyed"), SHARDS)]


def lag(probe: Probe, service: Service) -> int:
    partitions = range(service.partitions)
    committed = probe.committed(service.input, partitions)
    return sum(probe.ends(service.input, partitions)) - sum(max(0, one.offset) for one in committed)


def restore_seconds(run: Command) -> float:
    since_restart = run.log.rpartition("started a worker")[2]
    return sum(map(float, re.findall(r"restored .* seconds=([\d.]+)", since_restart)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="gzipped CSV that starts with the columns src,dst,ts")
    parser.add_argument("--stages", type=int, nargs="+", default=[4, 8, 12], help="millions of records")
    args = parser.parse_args()

    def endless():
        """The data set again and again, each time after the last."""
        times = [int(float(message.rpartition(b":")[2][:-1])) for message in native_messages(args.file)]
        span = (times[-1] - times[0]) // DAY * DAY + DAY
        for lap in range(10**6):
            for message, ts in zip(native_messages(args.file), times, strict=True):
                yield b"%s:%d}" % (message.rpartition(b":")[0], ts + lap * span)

    settings = {"monitoring.enabled": "false"}
    with Broker() as broker, Service(broker, 6, settings) as service:
        messages, producer, sent, first = endless(), make_publisher(service), 0, None
        run = service.start()

        def publish(count: int) -> None:
            nonlocal sent
            for message in islice(messages, count):
                producer.produce(service.input, message)
            producer.flush()
            sent += count

        print("| Records so far | Scoring resumes after | Of that, restoring | Against the first row |")
        print("|---|---|---|---|")
        with closing(service.probe()) as probe:
            for stage in args.stages:
                while sent < stage * 10**6:
                    publish(100_000)
                    eventually(lambda: lag(probe, service) < 300_000, 300)
                publish(50_000)
                run.workers()[0].kill()
                killed = time.monotonic()
                time.sleep(1)
                before = shard_offsets(probe, service)
                while not all(map(int.__gt__, shard_offsets(probe, service), before)):
                    publish(1000)
                    time.sleep(0.05)
                resumed, restoring = time.monotonic() - killed, restore_seconds(run)
                first = first or restoring
                print(
                    f"| {stage} million | {resumed:.1f} s | {restoring:.2f} s | {restoring / first:.1f} |",
                    flush=True,
                )
                # Long enough at work that the next kill does not count as part of a crash loop.
                time.sleep(6)
        run.stop()


if __name__ == "__main__":
    main()
