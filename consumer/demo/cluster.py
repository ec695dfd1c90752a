"""librdkafka's mock cluster. It speaks Kafka's protocol on loopback, but keeps none of its guarantees."""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import KafkaException, Producer

from consumer.errors import OperatorError
from consumer.kafka.topics import plan_topics
from consumer.settings import Settings

PARTITIONS = 4  # Of every topic: it cannot be chosen.


@contextmanager
def embedded_cluster(settings: Settings) -> Iterator[str]:
    """Yields the address of a cluster that has the service's topics."""
    # The cluster lives as long as this client.
    owner = Producer({"test.mock.num.brokers": 1, "log_level": 3})
    try:
        (broker,) = owner.list_topics(timeout=30).brokers.values()
        for plan in plan_topics(settings).values():
            owner.list_topics(plan.name, timeout=30)  # Asking about a topic creates it.
    except KafkaException as failure:
        raise OperatorError(f"the embedded broker did not start: {failure.args[0].str()}") from None
    try:
        yield f"{broker.host}:{broker.port}"
    finally:
        owner.close()
