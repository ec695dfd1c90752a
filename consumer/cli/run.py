"""`isconna run`: the service."""

from argparse import Namespace

from consumer.cli.signals import stop_on_signals
from consumer.kafka.supervisor import supervise
from consumer.settings import Settings


def run(args: Namespace, settings: Settings) -> int:
    supervise(settings, args.workers, stop_on_signals(), args.until_idle)
    return 0
