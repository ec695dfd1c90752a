"""Turns librdkafka's log lines into a few that say what to do."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass

from consumer.logs import RateLimit, log


@dataclass(frozen=True, slots=True)
class Fault:
    sign: str  # A pattern in librdkafka's line.
    advice: str
    lasting: bool = False  # Trying again will not help.


# The first that matches applies, and the earliest in this list explains a failed start.
FAULTS = (
    Fault("Unsupported SASL mechanism", "set kafka.client.sasl.mechanism to one that the broker lists", True),
    Fault("OIDC|OAUTHBEARER", "check the kafka.client.sasl.oauthbearer settings and the token endpoint"),
    Fault("SASL authentication error", "check kafka.client.sasl.username and sasl.password", True),
    Fault(
        "certificate verify failed",
        "set kafka.client.ssl.ca.location to the broker's CA, and use a host name that its certificate has",
        True,
    ),
    Fault(
        "alert (bad certificate|certificate|unknown ca)",
        "set kafka.client.ssl.certificate.location and ssl.key.location to a pair that the broker trusts",
        True,
    ),
    Fault("Failed to resolve", "check kafka.bootstrap_servers, and the broker's advertised.listeners"),
    Fault(
        "Disconnected.*in state (APIVERSION_QUERY|SSL_HANDSHAKE)|Disconnected.*after \\d?\\dms in state UP",
        "the broker hung up; check that kafka.client.security.protocol matches its listener",
    ),
    Fault("", "start the broker, or check kafka.bootstrap_servers"),
)
_CONNECTION_FACILITIES = ("FAIL", "OIDC")
# The thread's name in front and the timing behind tell a user nothing.
_NOISE = re.compile(r"^\[thrd:[^\]]*\]: (\S+/bootstrap: )?| \(after \d+ms in state .*\)$")
# Every client gets all of kafka.client, and ignores what is meant for the other kind.
_OTHER_KIND = re.compile(r"is a (consumer|producer) property and will be ignored")
# The client gets over these by itself within moments, as on a cluster's first transaction.
_PASSING = re.compile(r"Coordinator (load in progress|not available)|Not coordinator|concurrent operation")
# One for the process: all its clients lose the broker at the same moment.
_warnings = RateLimit()


def redact(text: str, secrets: Iterable[str]) -> str:
    for secret in sorted(secrets, key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "[redacted]", text)
    return text


class ClientLog:
    """Takes the place of the `logging.Logger` that a client calls while it is polled."""

    def __init__(self, secrets: list[str]) -> None:
        self._secrets = secrets
        self.connecting = False  # While true, failures are only kept, for one message in the end.
        self._failures: dict[Fault, str] = {}

    def log(self, level: int, _format: str, facility: str, _client: str, line: str) -> None:
        if _OTHER_KIND.search(line):
            return
        text = redact(_NOISE.sub("", line), self._secrets)
        if facility in _CONNECTION_FACILITIES and level > logging.DEBUG:
            self._connection_failed(level, line, text)
        elif level < logging.WARNING or _PASSING.search(text):
            log.debug("Kafka client", facility=facility, detail=text)
        elif not self.connecting and _warnings.allows(facility):
            log.warning("Kafka client", facility=facility, detail=text)

    def _connection_failed(self, level: int, line: str, text: str) -> None:
        fault = next(fault for fault in FAULTS if re.search(fault.sign, line))
        self._failures[fault] = text
        # Below a warning, it is the broker closing an idle connection.
        if not self.connecting and level >= logging.WARNING and _warnings.allows("connection"):
            advice = {"advice": fault.advice} if fault.lasting else {}
            log.warning("no connection to a Kafka broker; still trying", cause=text, **advice)

    def hopeless(self) -> bool:
        return any(fault.lasting for fault in self._failures)

    def diagnosis(self) -> str:
        """What went wrong with connections so far, and what to do."""
        for fault in FAULTS:
            if fault in self._failures:
                return f"{self._failures[fault]}; {fault.advice}"
        return "no answer; check kafka.bootstrap_servers and any firewall, or raise kafka.connect_seconds"
