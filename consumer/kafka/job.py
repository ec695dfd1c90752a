"""What a supervisor tells a worker."""

from dataclasses import dataclass

from consumer.kafka.notes import Identity
from consumer.settings import Settings


@dataclass(frozen=True, slots=True)
class Job:
    settings: Settings
    identity: Identity
    instance: str
    slot: int
    until_idle: bool
    embedded: bool

    @property
    def name(self) -> str:
        """The transactional id. A restarted worker keeps it, which clears its open transaction at once."""
        return f"{self.settings.kafka.group_id}.{self.instance}.{self.slot}"
