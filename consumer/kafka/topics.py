"""Creates the topics that are missing, and checks those that the guarantees rest on."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, ResourceType

from consumer.errors import OperatorError
from consumer.kafka.failures import describe
from consumer.logs import log
from consumer.settings import Settings

TIMEOUT = 30
LARGEST_MESSAGE = 1_000_000

# Readers learn from this topic which incidents are open, and it is small.
_ALERTS_CONFIG = {"retention.ms": str(90 * 86_400_000)}
_STATE_CONFIG = {
    "cleanup.policy": "compact",
    # Only closed segments are compacted, and the default of 1 GiB would keep hundreds of old snapshots.
    "segment.bytes": str(32 * 2**20),
    "segment.ms": str(3600 * 1000),
    "min.cleanable.dirty.ratio": "0.2",
}


@dataclass(frozen=True, slots=True)
class TopicPlan:
    name: str
    partitions: int
    config: dict[str, str] = field(default_factory=dict)
    internal: bool = False  # Its partition count and cleanup policy must be exactly these.


@dataclass(frozen=True, slots=True)
class TopicFacts:
    id: str
    partitions: int


def plan_topics(settings: Settings) -> dict[str, TopicPlan]:
    """Every topic, by its role."""
    name, shards = settings.kafka.topic, settings.detector.shards
    return {
        "input": TopicPlan(settings.input.topic, shards),
        "keyed": TopicPlan(name("keyed"), shards, {"cleanup.policy": "delete"}, internal=True),
        "state": TopicPlan(name("state"), shards, _STATE_CONFIG, internal=True),
        "scored": TopicPlan(name("scored"), shards),
        "alerts": TopicPlan(name("alerts"), 1, _ALERTS_CONFIG),
        "rejects": TopicPlan(name("rejects"), 1),
    }


def describe_topics(
    admin: AdminClient, names: Iterable[str], timeout: float = TIMEOUT
) -> dict[str, TopicFacts]:
    """Those of the topics that exist."""
    found = {}
    for name, future in admin.describe_topics(TopicCollection(list(names)), request_timeout=timeout).items():
        try:
            topic = future.result()
        except KafkaException as failure:
            error = failure.args[0]
            if error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise KafkaException(KafkaError(error.code(), f"topic {name}: {error.str()}")) from None
        else:
            found[name] = TopicFacts(str(topic.topic_id), len(topic.partitions))
    return found


def ensure_topics(admin: AdminClient, plans: Iterable[TopicPlan]) -> dict[str, TopicFacts]:
    wanted = {plan.name: plan for plan in plans}
    found = describe_topics(admin, wanted)
    _create(admin, [plan for name, plan in wanted.items() if name not in found])
    deadline = time.monotonic() + TIMEOUT
    while len(found) < len(wanted):
        if time.monotonic() > deadline:
            raise OperatorError(
                f"Kafka did not bring up the topics {sorted(wanted - found.keys())}; try again"
            )
        time.sleep(0.02)
        found = describe_topics(admin, wanted)
    return found


def ensure_input_topic(admin: AdminClient, settings: Settings) -> int:
    """Create the input topic if it is missing. Returns its partition count."""
    try:
        return ensure_topics(admin, [plan_topics(settings)["input"]])[settings.input.topic].partitions
    except KafkaException as failure:
        raise OperatorError(describe(failure)) from None


def topic_problem(admin: AdminClient, plan: TopicPlan, facts: TopicFacts) -> str | None:
    """What is wrong with an existing topic, and how to put it right."""
    if not plan.internal:
        return None
    if facts.partitions != plan.partitions:
        return (
            f"the topic {plan.name} has {facts.partitions} partitions, but needs one for each shard and "
            f"detector.shards is {plan.partitions}. Set that to match, or remake it with `isconna reset`"
        )
    resource = ConfigResource(ResourceType.TOPIC, plan.name)
    config: dict[str, Any] = admin.describe_configs([resource], request_timeout=TIMEOUT)[resource].result()
    policy = plan.config["cleanup.policy"]
    if config["cleanup.policy"].value != policy:
        return (
            f"the topic {plan.name} has cleanup.policy={config['cleanup.policy'].value}, under which Kafka "
            f"would discard what the service needs. Set cleanup.policy={policy} on it, or run `isconna reset`"
        )
    limit = config.get("max.message.bytes")
    if limit and int(limit.value) < LARGEST_MESSAGE:
        return f"the topic {plan.name} has max.message.bytes={limit.value}. Raise it to {LARGEST_MESSAGE}"
    return None


def _create(admin: AdminClient, plans: list[TopicPlan]) -> None:
    if not plans:
        return
    # A replication factor of -1 is the cluster's default.
    requests = [NewTopic(plan.name, plan.partitions, -1, config=plan.config) for plan in plans]
    futures = admin.create_topics(requests, request_timeout=TIMEOUT)
    for plan in plans:
        try:
            futures[plan.name].result()
            log.info("created a topic", topic=plan.name, partitions=plan.partitions)
        except KafkaException as failure:
            if failure.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                policy = f" and cleanup.policy={plan.config['cleanup.policy']}" if plan.internal else ""
                raise OperatorError(
                    f"the topic {plan.name} is missing and cannot be created: {failure.args[0].str()} "
                    f"Have it made with {plan.partitions} partitions{policy}"
                ) from None
