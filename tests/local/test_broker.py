"""The local broker keeps the promise that exactly-once rests on."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Event
from uuid import uuid4

import pytest
from confluent_kafka import KafkaException

from depthline.config.settings import KafkaSettings, Settings
from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.reader import PartitionReader
from depthline.local.broker import Broker
from tests.support.waiting import until

TOPICS = (topics.CONTROL, topics.PROGRESS, topics.CHECKPOINTS)
WRITERS = 16


def keep_committing(settings, name, committed, stop):
    producer = clients.producer(settings, {"transactional.id": name, "transaction.timeout.ms": 10_000})
    producer.init_transactions(60)
    with suppress(KafkaException):
        while not stop.is_set():
            key = uuid4().bytes
            producer.begin_transaction()
            for topic in TOPICS:
                producer.produce(settings.topic_prefix + topic, b"", key)
            producer.commit_transaction(5)
            committed.add(key)
    producer.purge()


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_transactions_stay_whole_through_a_clean_restart(tmp_path):
    """With KAFKA-20734, a commit that meets the shutdown stays open for good on some of its partitions."""
    broker = Broker(tmp_path)
    settings, committed = KafkaSettings(bootstrap_servers=broker.address), set()
    cluster = Cluster(Settings(kafka=settings))
    try:
        for restart in range(3):
            broker.start()
            cluster.ensure_topics(TOPICS)
            stop, enough = Event(), len(committed) + 200
            with ThreadPoolExecutor(WRITERS) as pool:
                for writer in range(WRITERS):
                    pool.submit(keep_committing, settings, f"{restart}.{writer}", committed, stop)
                try:
                    until(lambda enough=enough: len(committed) > enough)
                finally:
                    broker.stop()
                    stop.set()
        broker.start()
        cluster.ensure_topics(TOPICS)
        seen = []
        for topic in TOPICS:
            with PartitionReader(settings, topic) as reader:
                seen.append({message.key() for message in reader.read(0, cluster.end_offset(topic, 0))})
        assert seen[0] == seen[1] == seen[2] >= committed
    finally:
        broker.stop()
