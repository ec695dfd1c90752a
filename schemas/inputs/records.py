"""The general reader: turns JSON objects and lines of text into flows, skips and rejects."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import orjson

from schemas.inputs import json_text, limits, protobuf
from schemas.inputs.catalogue import Inner, Record, Wrappers, kept_value, lookup
from schemas.inputs.collector import Collector
from schemas.inputs.declaration import ABSENT, Envelope, Find, Format
from schemas.inputs.dialect import Dialect
from schemas.inputs.nodes import usual_address
from schemas.inputs.problems import Problem, bad_encoding, shown
from schemas.inputs.tables import Table, is_zeek_directive
from schemas.inputs.times import TimeReader

_MAC = re.compile(r"(?:[0-9A-Fa-f]{1,2}:){5}[0-9A-Fa-f]{1,2}")
_NO_ADDRESS = ("-", "<nil>")
_LINE = re.compile(r"[^\r\n]+")


class NoTable(Problem):
    """A line of text with no header before it. Should a header follow, it was only a title."""


class RecordReader:
    """Serves one file or message. Its methods raise Problem for the caller to reject the record."""

    def __init__(self, dialect: Dialect, times: TimeReader, out: Collector) -> None:
        self._dialect = dialect
        self._times = times
        self._out = out
        self.table: Table | None = None

    def read_value(self, value: object, wrappers: Wrappers = (), depth: int = 0) -> None:
        if type(value) is not dict:
            raise Problem("malformed", f"a record must be a JSON object, and this is {shown(value)}")
        if depth > limits.WRAPPINGS:
            raise Problem("too_deep", f"the record is wrapped more than {limits.WRAPPINGS} times")
        kind = self._dialect.catalogue.classify(value)
        if isinstance(kind, Format):
            self._read_fields(kind, partial(lookup, value), wrappers)
        elif isinstance(kind, Envelope):
            self._read_envelope(kind, value, depth + 1)
        elif not isinstance(kind, Inner):
            raise self._dialect.catalogue.unknown(partial(lookup, value), list(value))
        elif isinstance(kind.content, str):
            self._read_wrapped_text(kind.content, (value, *wrappers), depth + 1)
        else:
            self.read_value(kind.content, (value, *wrappers), depth + 1)

    def read_line(self, line: str, wrappers: Wrappers = ()) -> None:
        """A row, a header, or what stands around them."""
        finder, table = self._dialect.tables, self.table
        if is_zeek_directive(line):
            return self._out.skip()
        rows_first = table and table.has_timed_flows and not line.startswith("#fields")
        if not rows_first and self._read_header(line):
            return None
        problem = None
        if table:
            try:
                return self._read_fields(table.format, table.row(line), wrappers)
            except Problem as error:
                problem = error
        if rows_first and self._read_header(line):
            return None
        if (found := finder.from_row(line)) and (table is None or found.header != table.header):
            self._read_fields(found.format, found.row(line), wrappers)
            # One odd row must not take a header's place for the rows after it.
            self.table = table or found
        elif finder.is_furniture(line, table):
            self._out.skip()
        elif problem is None:
            problem = finder.unknown(line)
            raise NoTable(problem.reason, problem.detail)
        else:
            raise problem
        return None

    def read_protobuf(self, body: bytes, original: bytes) -> None:
        """One of a run of length-prefixed messages, which is rejected here if it cannot be read."""
        try:
            record = protobuf.parse(body)
            if record is None:
                raise Problem("malformed", "not a whole goflow2 protobuf message")
            self.read_value(record)
        except Problem as problem:
            self._out.reject(problem, original)

    def _read_header(self, line: str) -> bool:
        table = self._dialect.tables.from_header(line)
        if table:
            self._out.skip()
            self._out.formats.add(table.format)
            self.table = table
        return table is not None

    def _read_wrapped_text(self, text: str, wrappers: Wrappers, depth: int) -> None:
        text = text.strip("\r\n\ufeff")
        if not text.strip():
            return self._out.skip()
        if text.lstrip().startswith("{"):
            data = text.strip().encode()
            outcome, end = json_text.measure(data, 0)
            json_text.check(outcome)
            if end == len(data) or "\n" not in text:
                return self.read_value(json_text.parse(data), wrappers, depth)
        elif _LINE.fullmatch(text):
            return self.read_line(text, wrappers)
        for line in _LINE.finditer(text):
            try:
                self._read_wrapped_text(line[0], (), depth)
            except Problem as problem:
                self._out.reject(problem, line[0].encode())
        return None

    def _read_envelope(self, envelope: Envelope, record: Record, depth: int) -> None:
        before = self._out.item
        if not (envelope.unless and record.get(envelope.unless[0]) == envelope.unless[1]):
            for member, whole in _members(record, envelope.lists):
                try:
                    if not whole:
                        raise Problem("malformed", f"expected lists under {', '.join(envelope.lists)}")
                    self._read_member(envelope, member, depth)
                except Problem as problem:
                    self._out.reject(
                        problem, member.encode() if isinstance(member, str) else orjson.dumps(member)
                    )
        if self._out.item == before:
            self._out.skip()

    def _read_member(self, envelope: Envelope, member: Any, depth: int) -> None:
        if envelope.columns and isinstance(member, str):
            table = self._dialect.tables.of_envelope(envelope)
            cells = member.split(",", table.width)
            if len(cells) < table.width - 1:
                raise Problem("malformed", f"the flow tuple has only {len(cells)} items")
            self._read_fields(table.format, partial(table.cell, cells), ())
        elif envelope.member and type(member) is dict and isinstance(member.get(envelope.member), str):
            self._read_wrapped_text(member[envelope.member], (member,), depth)
        else:
            self.read_value(member, (), depth)

    def _read_fields(self, format: Format, find: Find, wrappers: Wrappers) -> None:
        src = _node(format, format.src, find) if format.is_flow(find) else None
        dst = src and _node(format, format.dst, find)
        if src and dst:
            self._out.flow(src, dst, self._times.end(format, find), self._extra(find, wrappers), format)
        else:
            self._out.skip()
        self._out.formats.add(format)

    def _extra(self, find: Find, wrappers: Wrappers) -> bytes:
        keep = self._dialect.options.keep
        if not keep:
            return b""
        kept = {field: value for field in keep if (value := kept_value(field, find, wrappers)) is not ABSENT}
        try:
            extra = orjson.dumps(kept)
        except orjson.JSONEncodeError:
            raise bad_encoding("a field of input.keep") from None
        if len(extra) > limits.EXTRA_BYTES:
            raise Problem("too_large", f"the fields of input.keep are over {limits.EXTRA_BYTES >> 10} KiB")
        return extra


def _members(holder: Any, lists: tuple[str, ...]) -> Iterator[tuple[Any, bool]]:
    """The innermost members, each with True; or, with False, whatever lacks the next list."""
    members = lookup(holder, lists[0]) if type(holder) is dict else None
    if type(members) is not list:
        yield holder, False
        return
    for member in members:
        if lists[1:]:
            yield from _members(member, lists[1:])
        else:
            yield member, True


def _node(format: Format, fields: tuple[str, ...], find: Find) -> bytes | None:
    """None if the record has no edge."""
    for field in fields:
        value = find(field)
        if not (
            value is ABSENT
            or value is None
            or value == ""
            or (value in _NO_ADDRESS and format.nodes != "any")
        ):
            break
    else:
        if format.nodes == "any":
            raise Problem("missing_field", f"the record has no {fields[0]}")
        return None
    if type(value) not in (str, int):
        raise Problem("bad_node", f"{field} must be a string or an integer, and is {shown(value)}")
    text = str(value)
    address = usual_address(text)
    if address is None and format.nodes == "ip":
        raise Problem(
            "bad_node", f"{field} is {shown(value)}, not an IP address; are the columns in another order?"
        )
    if address is None and format.nodes == "not-mac" and _MAC.fullmatch(text):
        return None
    try:
        node = (address or text).encode()
    except UnicodeEncodeError:
        raise bad_encoding(field) from None
    if len(node) > limits.NODE_BYTES:
        raise Problem("too_large", f"{field} is over {limits.NODE_BYTES} bytes")
    return node
