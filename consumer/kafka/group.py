"""Who is in the consumer group."""

from dataclasses import dataclass

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from consumer.kafka.probe import TIMEOUT
from consumer.settings.kafka import KafkaSettings


@dataclass(frozen=True, slots=True)
class Member:
    name: str  # Its client id, which is also its transactional id.
    host: str
    partitions: frozenset[tuple[str, int]]


def describe_members(admin: AdminClient, settings: KafkaSettings) -> list[Member]:
    futures = admin.describe_consumer_groups([settings.group_id], request_timeout=TIMEOUT)
    try:
        members = futures[settings.group_id].result().members
    except KafkaException as failure:
        if failure.args[0].code() == KafkaError.GROUP_ID_NOT_FOUND:
            return []
        raise
    return [
        Member(
            member.client_id,
            member.host.lstrip("/"),
            frozenset((one.topic, one.partition) for one in member.assignment.topic_partitions),
        )
        for member in members
    ]
