"""A transactional producer of messages that are already encoded: the least that a worker could cost.

Argument: a pickle of the settings, and of each frame's topics, keys and values.
"""

import gc
import pickle
import sys
import time
from pathlib import Path

from depthline.kafka import clients

settings, frames = pickle.loads(Path(sys.argv[1]).read_bytes())
gc.freeze()

# Keep these equal to the worker's, in processors/worker/writer.py.
transactional = {
    "transactional.id": f"{settings.kafka.topic_prefix}bare",
    "transaction.timeout.ms": 10_000,
    "delivery.report.only.error": True,
    "queue.buffering.max.messages": 0,
    "linger.ms": 1,
    "retry.backoff.ms": 5,
}
producer = clients.producer(settings.kafka, transactional)
producer.init_transactions()


def send_all():
    produce, interval = producer.produce, settings.processor.commit_seconds
    producer.begin_transaction()
    due = time.monotonic() + interval
    for messages in frames:
        for topic, key, value in messages:
            produce(topic, value, key)
        if time.monotonic() >= due:
            producer.commit_transaction()
            producer.begin_transaction()
            # From the commit's end, or a slow one would leave the next transaction a single frame.
            due = time.monotonic() + interval
    producer.commit_transaction()


print("ready", flush=True)
for _ in sys.stdin:
    started = time.process_time()
    send_all()
    print(time.process_time() - started, flush=True)
