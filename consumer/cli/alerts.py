"""`isconna alerts`: follows the alerts topic."""

import argparse
import contextlib
import signal
import sys
from collections.abc import Callable

import orjson

from consumer.alerts.feed import AlertFeed, Entry
from consumer.alerts.forwarder import Forwarder
from consumer.alerts.siem import to_ecs, to_ocsf
from consumer.alerts.text import print_alert
from consumer.errors import SettingsError
from consumer.kafka.clients import connect
from consumer.logs import log
from consumer.settings import Settings

_DOCUMENTS: dict[str, Callable[[Entry], object]] = {
    "json": lambda entry: orjson.loads(entry.value),
    "ocsf": lambda entry: to_ocsf(entry.alert),
    "ecs": lambda entry: to_ecs(entry.alert),
}


def run(args: argparse.Namespace, settings: Settings) -> int:
    form = "json" if args.json and args.format == "text" else args.format
    if args.alertmanager is not None and (form != "text" or args.new):
        raise SettingsError("--alertmanager prints nothing, so it takes neither a format nor --new")
    # Being told to stop is the usual end of following. Nothing needs finishing first.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        if args.alertmanager is None:
            _follow(settings, form, args.new, args.until_idle)
        else:
            Forwarder(settings, args.alertmanager, args.until_idle).run()
    return 0


def _follow(settings: Settings, form: str, only_new: bool, until_idle: bool) -> None:
    connect(settings.kafka)
    announced = form != "text"
    with AlertFeed(settings.kafka, only_new=only_new) as feed:
        while not (until_idle and feed.caught_up):
            if feed.caught_up and not announced:
                log.info("waiting for new alerts; Ctrl-C stops", topic=feed.topic)
                announced = True
            for entry in feed.poll():
                _print(entry, form)
            if until_idle:
                feed.raise_if_stuck()


def _print(entry: Entry, form: str) -> None:
    if form == "text":
        print_alert(entry.alert)
    else:
        sys.stdout.buffer.write(orjson.dumps(_DOCUMENTS[form](entry), option=orjson.OPT_APPEND_NEWLINE))
        sys.stdout.buffer.flush()
