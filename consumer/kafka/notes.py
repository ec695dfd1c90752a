"""The metadata committed with each offset: JSON with a `version`, now 1.

An input partition's note carries its clock, and a shard's says where its snapshots are. Both say which topics
and settings they belong to, since Kafka forgets a deleted topic's own offsets.
"""

from typing import Any, TypeVar

import orjson
from confluent_kafka import TopicPartition
from pydantic import BaseModel, ConfigDict, ValidationError

from consumer.core.bookmark import Bookmark
from consumer.errors import OperatorError
from schemas.stored import NewerFormat, check_version

VERSION = 1


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True)


class Identity(_Stored):
    shape: dict[str, Any]  # The settings that shape the state.
    topic_ids: dict[str, str]  # Of the input, keyed and state topics.
    lineage: int = 0  # How often the input topic has been replaced.


class SnapshotPlace(_Stored):
    slot: int  # 0 or 1. Snapshots take turns, so that compaction always keeps the one before.
    begin: int
    end: int
    chunks: int
    size: int
    written_ms: int


class Note(_Stored):
    version: int = VERSION
    identity: Identity
    owner: str  # The transactional id of the worker that wrote it.

    def at(self, topic: str, partition: int, offset: int) -> TopicPartition:
        return TopicPartition(topic, partition, offset, self.model_dump_json())


class InputNote(Note):
    bookmark: Bookmark


class ShardNote(Note):
    snapshots: tuple[SnapshotPlace, ...]  # The newest first.
    partitions_heard: int
    watermark_ms: int | None
    held: int
    open_incidents: int
    threshold: float | None
    warmup_ticks_left: int


Kind = TypeVar("Kind", bound=Note)


def read_note(kind: type[Kind], committed: TopicPartition) -> Kind | None:
    """None if nothing is committed, or if something else committed it, such as Kafka's own tools."""
    if committed.offset < 0 or not committed.metadata:
        return None
    try:
        fields = orjson.loads(committed.metadata)
        check_version("committed offset", fields["version"], VERSION)
        return kind.model_validate(fields)
    except NewerFormat as error:
        raise newer_release(error) from None
    except (orjson.JSONDecodeError, ValidationError, KeyError, TypeError):
        return None


def newer_release(error: NewerFormat) -> OperatorError:
    return OperatorError(f"{error}. Run that release, or start afresh with `isconna reset`")
