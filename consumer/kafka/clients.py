"""Makes Kafka clients from the settings."""

from collections.abc import Mapping
from typing import Any

from confluent_kafka import Consumer, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from consumer.errors import OperatorError
from consumer.settings.kafka import KafkaSettings

Properties = Mapping[str, Any]
NONE: Properties = {}


def _config(settings: KafkaSettings, tuning: Properties, required: Properties) -> dict[str, Any]:
    """The user's `kafka.client` may override `tuning`, but never `required`."""
    base = {"bootstrap.servers": settings.bootstrap_servers, "client.id": settings.app}
    return {**base, **tuning, **settings.client, **required}


def make_consumer(
    settings: KafkaSettings, tuning: Properties = NONE, required: Properties = NONE
) -> Consumer:
    """A `read_committed` consumer that never commits or resets an offset by itself."""
    safe = {
        "group.id": settings.group_id,
        "group.protocol": "classic",
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "auto.offset.reset": "error",
        "isolation.level": "read_committed",
    }
    return Consumer(_config(settings, {"fetch.queue.backoff.ms": 10, **tuning}, {**safe, **required}))


def make_producer(
    settings: KafkaSettings, tuning: Properties = NONE, required: Properties = NONE
) -> Producer:
    usual = {"compression.type": "lz4", "partitioner": "murmur2_random"}
    return Producer(_config(settings, {**usual, **tuning}, {"enable.idempotence": True, **required}))


def connect(settings: KafkaSettings) -> AdminClient:
    """An admin client that has reached the cluster, or an error that says why it could not."""
    admin = AdminClient(_config(settings, {}, {}))
    try:
        admin.list_topics(timeout=settings.connect_seconds)
    except KafkaException:
        raise OperatorError(
            f"cannot reach Kafka at {settings.bootstrap_servers}; start it, or set kafka.bootstrap_servers"
        ) from None
    return admin
