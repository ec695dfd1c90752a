"""Reads native records, one at a time."""

from datetime import datetime
from decimal import Decimal
from typing import Any

import orjson

from schemas.flows import Flows
from schemas.inputs.decoded import Decoded
from schemas.inputs.nodes import canonical_node
from schemas.reject import Reject


class Native:
    def __init__(self, keep: tuple[str, ...]) -> None:
        self.keep = keep
        self.found: list[tuple[bytes, bytes, int, bytes, int, int]] = []
        self.rejects: list[Reject] = []
        self.skipped = 0

    def add(self, line: bytes, header: list[str] | None, offset: int, item: int, clock: Any) -> None:
        try:
            record = (
                dict(zip(header, line.decode().strip().split(","), strict=True))
                if header
                else orjson.loads(line)
            )
            ts = _milliseconds(record["ts"]) if "ts" in record else int(clock())
            src, dst = (canonical_node(str(record[name])).encode() for name in ("src", "dst"))
            extra = orjson.dumps({k: record[k] for k in self.keep if k in record}) if self.keep else b""
            self.found.append((src, dst, ts, extra, offset, item))
        except (ValueError, TypeError, KeyError) as error:
            self.rejects.append(Reject(offset, item, "malformed", repr(error), line))

    def decoded(self, consumed: int) -> Decoded:
        if not self.found:
            return Decoded(Flows.empty(), self.rejects, self.skipped, set(), 0, consumed)
        src, dst, ts, extra, offset, item = zip(*self.found, strict=True)
        flows = Flows.build(src, dst, ts, extra)
        flows.rows["offset"], flows.rows["item"], flows.rows["lateness"] = offset, item, 5
        return Decoded(flows, self.rejects, self.skipped, {"native"}, 5, consumed)


def _milliseconds(value: Any) -> int:
    if "T" in str(value):
        return round(datetime.fromisoformat(value).timestamp() * 1000)
    float(value)
    number = Decimal(str(value)) * 1000
    while number >= 10**14:
        number /= 1000
    return int(number)
