"""Structured logs on standard error."""

import logging
import sys
import time

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from consumer.settings.service import LogSettings

log: structlog.typing.FilteringBoundLogger = structlog.get_logger()


def printable(text: str) -> str:
    """Spell out control characters, so that text from a record cannot drive a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _escape_text(_logger: WrappedLogger, _method: str, event: EventDict) -> EventDict:
    return {key: printable(value) if isinstance(value, str) else value for key, value in event.items()}


def configure_logs(settings: LogSettings) -> None:
    rendering: list[Processor] = [structlog.processors.JSONRenderer()]
    if settings.format == "text":
        rendering = [_escape_text, structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), sort_keys=False)]
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="%Y-%m-%dT%H:%M:%SZ"),
            *rendering,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, settings.level.upper())),
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )


class RateLimit:
    """Lets each kind of warning through once an interval."""

    def __init__(self, seconds: float = 60) -> None:
        self._seconds = seconds
        self._next: dict[object, float] = {}

    def allows(self, kind: object) -> bool:
        now = time.monotonic()
        if now < self._next.get(kind, now):
            return False
        self._next[kind] = now + self._seconds
        return True
