"""The messages of the keyed topic: flows for one shard, and how far the input has come.

Version 1, little-endian:

    "ISKB", version u16, lineage u32, and a u32 count each of ends, marks, ticks and flows
    ends i64[], marks MARK[], ticks i64[]
    a column for each of COLUMNS, in that order
    the flows' text: source, destination and extra, end to end
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from schemas.flows import ROW, Flows, Ints, index_packed_text
from schemas.stored import DamagedData, check_version

VERSION = 1
NEVER = 2**61  # Later than any time or offset, and safe to double.

MAGIC = b"ISKB"
HEADER = struct.Struct("<4sHIIIII")
MARK = struct.Struct("<IBqqq")
COLUMNS = ("ts", "at", "offset", "partition", "item", "extra_size", "src_size", "dst_size", "role", "late")
_COLUMN_TYPES = [(name, ROW[name].newbyteorder("<")) for name in COLUMNS]
_ROW_BYTES = sum(dtype.itemsize for _, dtype in _COLUMN_TYPES)

# Together these keep a message under Kafka's default limit of 1,000,000 bytes.
_FLOW_BYTES = 600_000
_TICKS = 16_384


class Activity(IntEnum):
    ACTIVE = 0
    IDLE = 1  # No lag, and silent for the idle time: shards do not wait for it.
    DRAINED = 2  # Idle for the lateness as well.


class Mark(NamedTuple):
    """What one input partition promises to every shard."""

    partition: int
    activity: Activity = Activity.ACTIVE
    watermark: int = 0  # No on-time record before this is still to come.
    position: int = 0  # It counts as idle only while the partition ends at or before this offset.
    ceiling: int = NEVER  # While idle: an undecided jump may yet bring records from this time.


@dataclass(frozen=True, slots=True)
class KeyedBatch:
    flows: Flows
    ticks: Ints  # Ticks since the epoch in which the input had records, for any shard.
    marks: tuple[Mark, ...]
    ends: tuple[int, ...]  # Where every input partition ended once these flows were read.
    lineage: int = 0  # Rises when the input topic is replaced, which voids earlier offsets.


def encode_batch(batch: KeyedBatch) -> bytes:
    flows = batch.flows.packed()
    counts = len(batch.ends), len(batch.marks), len(batch.ticks), len(flows)
    return b"".join(
        [
            HEADER.pack(MAGIC, VERSION, batch.lineage, *counts),
            struct.pack(f"<{len(batch.ends)}q", *batch.ends),
            *(MARK.pack(*mark) for mark in batch.marks),
            batch.ticks.astype("<i8").data,
            *(flows.rows[name].astype(dtype).data for name, dtype in _COLUMN_TYPES if len(flows)),
            flows.text.data,
        ]
    )


def encode_messages(batch: KeyedBatch) -> Iterator[bytes]:
    """The batch in messages that Kafka accepts. The marks go last, since they vouch for all the rest."""
    cuts = [0, len(batch.flows)]
    rows = batch.flows.rows
    sizes = np.cumsum(rows["extra_size"] + rows["src_size"] + rows["dst_size"] + _ROW_BYTES, dtype=np.int64)
    if len(sizes):
        cuts[1:1] = np.searchsorted(sizes, np.arange(_FLOW_BYTES, sizes[-1], _FLOW_BYTES)).tolist()
    count = max(len(cuts) - 1, -(-len(batch.ticks) // _TICKS))
    cuts += cuts[-1:] * count
    for index in range(count):
        flows = batch.flows.slice(cuts[index], cuts[index + 1])
        ticks = batch.ticks[index * _TICKS : (index + 1) * _TICKS]
        marks = batch.marks if index == count - 1 else ()
        yield encode_batch(KeyedBatch(flows, ticks, marks, batch.ends, batch.lineage))


def decode_batch(data: bytes) -> KeyedBatch:
    if len(data) < HEADER.size or not data.startswith(MAGIC):
        raise DamagedData("it is not a keyed batch")
    _, version, lineage, end_count, mark_count, tick_count, flow_count = HEADER.unpack_from(data)
    check_version("keyed batch", version, VERSION)
    marks_at = HEADER.size + 8 * end_count
    ticks_at = marks_at + MARK.size * mark_count
    flows_at = ticks_at + 8 * tick_count
    if len(data) < flows_at + _ROW_BYTES * flow_count:
        raise DamagedData("the keyed batch is cut short")
    try:
        marks = tuple(
            Mark(partition, Activity(activity), *rest)
            for partition, activity, *rest in MARK.iter_unpack(data[marks_at:ticks_at])
        )
    except ValueError:
        raise DamagedData("the keyed batch has an unknown mark") from None
    ends = struct.unpack_from(f"<{end_count}q", data, HEADER.size)
    ticks = np.frombuffer(data, "<i8", tick_count, ticks_at).astype(np.int64)
    return KeyedBatch(_decode_flows(data, flows_at, flow_count), ticks, marks, ends, lineage)


def _decode_flows(data: bytes, position: int, count: int) -> Flows:
    if not count:
        return Flows.empty()
    rows = np.zeros(count, ROW)
    text_size = 0
    for name, dtype in _COLUMN_TYPES:
        rows[name] = column = np.frombuffer(data, dtype, count, position)
        position += column.nbytes
        if name.endswith("_size"):
            text_size += int(column.sum())
    # Kernels trust these sizes and do not check bounds.
    if text_size != len(data) - position:
        raise DamagedData("the keyed batch's text does not match its sizes")
    text = np.frombuffer(data, np.uint8, text_size, position).copy()
    index_packed_text(rows, text)
    return Flows(rows, text)
