"""The alert record. `alert.schema.json` describes each field."""

from dataclasses import dataclass
from typing import Literal

import orjson

Status = Literal["firing", "resolved"]
Scope = Literal["edge", "source", "destination"]
Kind = Literal["burst", "rhythm"]


@dataclass(frozen=True, slots=True)
class Peer:
    node: str
    flows: int


@dataclass(frozen=True, slots=True)
class Alert:
    """One message about an incident: `firing` once, then `resolved` once under the same id."""

    id: str
    status: Status
    scope: Scope
    src: str | None
    dst: str | None
    started_at: str
    ended_at: str | None
    score: float
    threshold: float
    observed: int
    expected: float
    summary: str
    kind: Kind = "burst"
    peers: tuple[Peer, ...] = ()


def encode_alert(alert: Alert) -> bytes:
    """One line of JSON, without the newline."""
    return orjson.dumps(alert)
