"""`isconna run`: the service."""

import signal
import threading
from argparse import Namespace

from consumer.kafka.supervisor import supervise
from consumer.settings import Settings


def run(args: Namespace, settings: Settings) -> int:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    supervise(settings, args.workers, stop, args.until_idle)
    return 0
