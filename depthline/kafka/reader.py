"""Reads an offset range of one partition, outside any consumer group."""

import atexit
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from time import monotonic

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from depthline.config.settings import KafkaSettings

from . import clients
from .errors import Unreachable

_IDLE_TIMEOUT_SECONDS = 30
"""Longer than any transaction may stay open."""
_OPTIONS = {
    "enable.partition.eof": True,
    "auto.offset.reset": "error",
    "queued.max.messages.kbytes": 16384,
    "fetch.wait.max.ms": 10,
}

# With OAUTHBEARER, confluent-kafka sleeps for a second in every constructor, and a takeover needs several
# readers. So those consumers are kept for the next reader.
_idle: dict[KafkaSettings, list[Consumer]] = defaultdict(list)


class PartitionReader:
    """Sees only committed messages. Takes the topic's name without the prefix."""

    def __init__(self, settings: KafkaSettings, topic: str, partition: int = 0) -> None:
        self._topic, self._partition = settings.topic_prefix + topic, partition
        self._settings = settings
        self._consumer = _take_consumer(settings)

    def __enter__(self) -> "PartitionReader":
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if self._settings.sasl_mechanism == "OAUTHBEARER" and not error_type:
            self._consumer.unassign()
            _idle[self._settings].append(self._consumer)
        else:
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
            f"timed out reading {self._topic} up to offset {end}: "
            "the partition is offline, or a transaction on it is hanging"
        )


def _take_consumer(settings: KafkaSettings) -> Consumer:
    with suppress(IndexError):
        return _idle.get(settings, []).pop()
    return clients.consumer(settings, _OPTIONS)


@atexit.register
def _close_idle() -> None:
    for consumers in _idle.values():
        while consumers:
            consumers.pop().close()
