"""Puts a subject's account into an alert."""

import hashlib
from datetime import UTC, datetime, timedelta
from typing import Any

import orjson

from consumer.core.detection.subjects import NAME_BYTES, PEERS
from schemas.alert import Alert, Peer, Scope, Status

SCOPES: tuple[Scope, ...] = ("edge", "source", "destination")  # In the order of the sketches.
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_MS, _LAST_MS = -62_135_596_800_000, 253_402_300_799_999  # The years 1 to 9999.
_NAMED_PEERS = 3


def make_alert(subject: Any, status: Status, src: str | None, dst: str | None) -> Alert:
    scope, start_ms, end_ms = SCOPES[subject["scope"]], int(subject["start_ms"]), int(subject["end_ms"])
    observed, expected = round(float(subject["observed"])), round(float(subject["expected"]), 1)
    peers = () if scope == "edge" else _peers(subject)
    rhythm = bool(subject["rhythm"])
    flows = f"{observed:,} flow{'' if observed == 1 else 's'}"
    span = f"in {_duration(end_ms - start_ms)}" if status == "resolved" else "so far"
    facts = f"{flows} {span}, against {expected:,.0f} expected"
    return Alert(
        id=hashlib.blake2b(orjson.dumps([scope, src, dst, start_ms]), digest_size=10).hexdigest(),
        status=status,
        scope=scope,
        src=src,
        dst=dst,
        started_at=_time(start_ms),
        ended_at=_time(end_ms) if status == "resolved" else None,
        score=float(subject["peak"]),
        threshold=float(subject["threshold"]),
        observed=observed,
        expected=expected,
        summary=f"{'Change of rhythm' if rhythm else 'Burst'} {_ends(src, dst, peers)}: {facts}.",
        kind="rhythm" if rhythm else "burst",
        peers=peers,
    )


def _ends(src: str | None, dst: str | None, peers: tuple[Peer, ...]) -> str:
    if src is not None and dst is not None:
        return f"from {_short(src)} to {_short(dst)}"
    examples = ", ".join(peer.node for peer in peers[:_NAMED_PEERS])
    if src is not None:
        return f"from {_short(src)} to several hosts (such as {examples})"
    return f"at {_short(dst or '')} from several hosts (such as {examples})"


def _short(node: str) -> str:
    return node if len(node) <= NAME_BYTES else node[:NAME_BYTES] + "…"


def _peers(subject: Any) -> tuple[Peer, ...]:
    places = [place for place in range(PEERS) if subject["peer_flows"][place]]
    unusual = [place for place in places if subject["peer_ranks"][place] > 0]
    peers = []
    for place in unusual or places:
        size = int(subject["peer_sizes"][place])
        kept = subject["peer_names"][place * NAME_BYTES :][: min(size, NAME_BYTES)]
        name = kept.tobytes().decode(errors="ignore") + ("…" if size > NAME_BYTES else "")
        peers.append(Peer(name, int(subject["peer_flows"][place])))
    return tuple(sorted(peers, key=lambda peer: (-peer.flows, peer.node)))


def _time(ms: int) -> str:
    moment = _EPOCH + timedelta(milliseconds=min(max(ms, _FIRST_MS), _LAST_MS))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _duration(ms: int) -> str:
    for unit, size in (("days", 86_400_000), ("h", 3_600_000), ("min", 60_000), ("s", 1000)):
        if ms >= 2 * size:
            return f"{round(ms / size)} {unit}"
    return "under 2 s"
