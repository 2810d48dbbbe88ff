"""Reads an offset range of one partition, outside any consumer group."""

from collections.abc import Iterator
from time import monotonic

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from depthline.config.settings import KafkaSettings

from . import clients
from .cluster import Unreachable

_IDLE_TIMEOUT_SECONDS = 30
"""Longer than any transaction may stay open."""


class PartitionReader:
    """Sees only committed messages. Takes the topic's name without the prefix."""

    def __init__(self, settings: KafkaSettings, topic: str, partition: int = 0) -> None:
        self._topic, self._partition = settings.topic_prefix + topic, partition
        options = {
            "enable.partition.eof": True,
            "auto.offset.reset": "error",
            "queued.max.messages.kbytes": 16384,
        }
        self._consumer = clients.consumer(settings, options | {"fetch.wait.max.ms": 10})

    def __enter__(self) -> "PartitionReader":
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()

    def read(self, start: int, end: int) -> Iterator[Message]:
        """Every message from offset `start` up to but not including `end`.

        Blocks; raises KafkaException or Unreachable. An open transaction causes an EOF before `end`, so this
        waits past such an EOF.
        """
        if start >= end:
            return
        self._consumer.assign([TopicPartition(self._topic, self._partition, start)])
        deadline = monotonic() + _IDLE_TIMEOUT_SECONDS
        while monotonic() < deadline:
            if (message := self._consumer.poll(0.2)) is None:
                continue
            offset, error = message.offset() or 0, message.error()
            if error and error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            if offset >= end:
                return
            if not error:
                yield message
                if offset == end - 1:
                    return
                deadline = monotonic() + _IDLE_TIMEOUT_SECONDS
        raise Unreachable(
            f"Kafka does not serve {self._topic} up to offset {end}: "
            "the partition is offline, or a transaction on it is hanging"
        )
