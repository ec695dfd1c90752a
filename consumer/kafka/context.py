"""What the routing and scoring halves of a worker share."""

from collections.abc import Callable
from dataclasses import dataclass

from confluent_kafka import TopicPartition

from consumer.kafka.notes import Identity, Note, read_note
from consumer.kafka.probe import Probe
from consumer.kafka.transactions import Transactions
from consumer.settings import Settings
from consumer.watch import Watch


@dataclass(frozen=True, slots=True)
class Context:
    settings: Settings
    identity: Identity
    name: str  # The worker's transactional id.
    probe: Probe
    out: Transactions
    watch: Watch
    pulse: Callable[[], None]  # Call it during long work. It raises if the worker must stop.
    embedded: bool = False  # The demo's cluster keeps no offsets, so there are no peers to consult.

    def committed_last(self, committed: TopicPartition) -> bool:
        """Whether no other worker has moved this partition, so that what is in memory still holds."""
        note = read_note(Note, committed)
        return self.embedded or (note is not None and note.owner == self.name)
