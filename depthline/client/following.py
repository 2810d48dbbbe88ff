"""Follows several partitions, for a reader that merges them in time order."""

from collections.abc import Iterable
from time import monotonic

from confluent_kafka import OFFSET_END, Consumer, KafkaException, Message, TopicPartition

from .connection import Connection, OffsetRange

Partition = tuple[str, int]
"""A topic, without the prefix, and a number."""

_ENDS_INTERVAL_SECONDS = 0.05
_ENDS_TIMEOUT_SECONDS = 2


class Follower:
    """`consumer` is assigned to the ranges' first offsets. Every method may block."""

    def __init__(self, connection: Connection, consumer: Consumer, offset_ranges: list[OffsetRange]) -> None:
        self._connection, self._consumer = connection, consumer
        self._first = {(offsets.topic, offsets.partition): offsets.first for offsets in offset_ranges}
        self._paused: frozenset[Partition] = frozenset()
        self._next_ends = 0.0

    def poll(self, paused: frozenset[Partition]) -> list[tuple[Partition, Message]]:
        """The next batch from the other partitions, after a brief wait if there is none."""
        if paused != self._paused:
            self._consumer.pause(self._named(paused - self._paused))
            self._consumer.resume(self._named(self._paused - paused))
            self._paused = paused
        batch = self._connection.poll(self._consumer, True)
        return [(self._partition(message.topic(), message.partition()), message) for message in batch]

    def positions(self) -> dict[Partition, int]:
        """Each partition's next offset, past any transaction markers."""
        positions = self._offsets(self._consumer.position(self._named(self._first)))
        return self._first | positions

    def ends(self) -> dict[Partition, int] | None:
        """The end offset of each reachable partition, or None if it is too soon to ask again."""
        if (started := monotonic()) < self._next_ends:
            return None
        try:
            asked = self._named(self._first)
            return self._offsets(self._connection.offsets_at(asked, _ENDS_TIMEOUT_SECONDS))
        except KafkaException:  # the consumer logs why
            return {}
        finally:
            # While one broker is down, spend at most half of the time waiting for it.
            self._next_ends = monotonic() + max(_ENDS_INTERVAL_SECONDS, monotonic() - started)

    def _named(self, partitions: Iterable[Partition]) -> list[TopicPartition]:
        prefix = self._connection.prefix
        return [TopicPartition(prefix + topic, number, OFFSET_END) for topic, number in partitions]

    def _partition(self, topic: str | None, number: int | None) -> Partition:
        return str(topic).removeprefix(self._connection.prefix), number or 0

    def _offsets(self, found: list[TopicPartition]) -> dict[Partition, int]:
        return {
            self._partition(each.topic, each.partition): each.offset for each in found if each.offset >= 0
        }
