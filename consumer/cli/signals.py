"""How a command that runs until told otherwise is told."""

import signal
import threading


def stop_on_signals() -> threading.Event:
    """An event, since an exception raised in a Kafka client's log callback becomes a SystemError."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop
