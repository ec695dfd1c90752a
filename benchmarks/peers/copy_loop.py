"""The limit for any Python service: copies messages from one topic to another, exactly once."""

import gc
import sys
import time

from confluent_kafka import Consumer, Producer

COMMIT_SECONDS = 0.2


def main(bootstrap, group, source, target):
    consumer = Consumer(
        {
            "bootstrap.servers": bootstrap,
            "group.id": group,
            "auto.offset.reset": "earliest",
            "enable.auto.commit": False,
            "fetch.queue.backoff.ms": 10,
            "fetch.wait.max.ms": 50,
            "max.partition.fetch.bytes": 256 * 1024,
        }
    )
    producer = Producer(
        {
            "bootstrap.servers": bootstrap,
            "transactional.id": group,
            "compression.type": "lz4",
            "linger.ms": 20,
            "batch.num.messages": 50_000,
            "queue.buffering.max.messages": 2_000_000,
            "retry.backoff.ms": 10,
        }
    )
    producer.init_transactions(60)
    consumer.subscribe([source])
    produce = producer.produce
    gc.disable()
    while True:
        if not (messages := consumer.consume(2000, 0.02)):
            continue
        producer.begin_transaction()
        commit_at = time.monotonic() + COMMIT_SECONDS
        while True:
            for message in messages:
                produce(target, message.value(), None, message.partition())
            if time.monotonic() > commit_at:
                break
            messages = consumer.consume(2000, 0.005)
        positions = consumer.position(consumer.assignment())
        producer.send_offsets_to_transaction(positions, consumer.consumer_group_metadata())
        producer.commit_transaction()


if __name__ == "__main__":
    main(*sys.argv[1:])
