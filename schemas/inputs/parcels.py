"""Packs a file's records into Kafka messages that each read as the file did."""

import gzip
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from schemas.inputs.declaration import DateOrder
from schemas.inputs.options import InputOptions
from schemas.inputs.preface import reject_preface, settings_preface
from schemas.inputs.times import TimeReader
from schemas.reject import Reject

_USUAL_BYTES = 128 << 10
_COMPRESS_FROM_BYTES = 900_000  # Kafka's default limit is a little over this.


class Parcel(NamedTuple):
    partition: int
    value: bytes
    records: int


@dataclass
class _Run:
    """Any of these records, joined and put after `head`, make a message."""

    head: bytes
    separator: bytes
    records: list[bytes]


class FileTap:
    """Takes one file's records as they were written, with what is needed to read them."""

    def __init__(self, runs: list[_Run], name: str, options: InputOptions, times: TimeReader) -> None:
        self._runs = runs
        self._name = os.path.basename(name)
        self._options = options
        self._times = times
        self._prefaces: dict[DateOrder | None, bytes] = {}

    def records(self, header: bytes, records: list[bytes]) -> None:
        self._add(self._preface() + (header and header + b"\n"), b"\n", records)

    def protobuf(self, frame: bytes) -> None:
        self._add(self._preface(), b"", [frame])

    def reject(self, reject: Reject) -> None:
        self._runs.append(_Run(reject_preface(reject, self._name), b"", [reject.original]))

    def _add(self, head: bytes, separator: bytes, records: list[bytes]) -> None:
        if self._runs and (self._runs[-1].head, self._runs[-1].separator) == (head, separator):
            self._runs[-1].records += records
        else:
            self._runs.append(_Run(head, separator, records))

    def _preface(self) -> bytes:
        order = self._times.inferred_order
        if order not in self._prefaces:
            self._prefaces[order] = settings_preface(self._options, order)
        return self._prefaces[order]


class Packer:
    """Deals records to the partitions in turn, so that each sees the whole file's times, in its order."""

    def __init__(self, partitions: int) -> None:
        self._partitions = partitions
        self._next = 0
        self._runs: list[_Run] = []

    def tap(self, name: str, options: InputOptions, times: TimeReader) -> FileTap:
        """Begin a file. What an unreadable file left behind is dropped."""
        self._runs = []
        return FileTap(self._runs, name, options, times)

    def parcels(self) -> Iterator[Parcel]:
        """The records that were tapped since the last call."""
        for run in self._runs:
            size = self._partitions * _records_a_message(run.records)
            for start in range(0, len(run.records), size):
                yield from self._deal(run.head, run.separator, run.records[start : start + size])
        self._runs.clear()

    def _deal(self, head: bytes, separator: bytes, records: list[bytes]) -> Iterator[Parcel]:
        first, self._next = self._next, (self._next + len(records)) % self._partitions
        for turn in range(min(self._partitions, len(records))):
            partition = (first + turn) % self._partitions
            yield from _parcels(partition, head, separator, records[turn :: self._partitions])


def _records_a_message(records: list[bytes]) -> int:
    sample = records[:100]
    return _USUAL_BYTES * len(sample) // sum(map(len, sample), len(sample)) + 1


def _parcels(partition: int, head: bytes, separator: bytes, records: list[bytes]) -> Iterator[Parcel]:
    value = head + separator.join(records)
    if len(value) > 2 * _USUAL_BYTES and len(records) > 1:
        middle = len(records) // 2
        yield from _parcels(partition, head, separator, records[:middle])
        yield from _parcels(partition, head, separator, records[middle:])
    else:
        yield Parcel(
            partition, gzip.compress(value) if len(value) > _COMPRESS_FROM_BYTES else value, len(records)
        )
