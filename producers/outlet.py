"""One feed's way into Kafka. Its buffer is bounded, and whoever loses a record is told."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import closing
from functools import partial
from time import monotonic

from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition

from depthline.config.limits import FRAME_BYTES, MIB
from depthline.config.settings import Settings
from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster, Unreachable
from depthline.records import avro, raw
from depthline.records.record import Source
from depthline.runtime.errors import DepthlineError

from .failures import Failure
from .settings import Shard

log = logging.getLogger(__name__)

BUFFER_BYTES = FRAME_BYTES + 32 * MIB
"""What one feed holds while Kafka is away. The largest frame must fit."""

_IN_FLIGHT = 64
"""Messages. Up to this many are no backlog: the feed's other streams may be busy."""
_LOOK_BACK = 8
"""Messages. The very last may be a processor's late `silence`, or from a producer that was being replaced."""
_READ_SECONDS = 20


class Outlet:
    def __init__(self, settings: Settings, feed: str, shards: list[Shard]) -> None:
        self._settings = settings
        self._feed = feed
        self._shards = shards
        self._listeners: dict[tuple[str | None, int | None], Callable[[Failure], None]] = {}
        self._has_lost = False
        self._is_broken = False
        self._recovery = asyncio.Lock()
        self._producer = self._new_producer()

    def create_topics(self, cluster: Cluster) -> None:
        """Blocks."""
        public = sum(not shard.private for shard in self._shards)
        cluster.ensure([topics.raw(self._feed)], max(public, 1))
        if public < len(self._shards):
            cluster.ensure([topics.raw(self._feed, private=True)])

    def attach(self, source: Source, on_loss: Callable[[Failure], None]) -> Callable[[bytes], None]:
        """A function that sends one stream's messages. It never blocks and never raises."""
        topic = self._settings.kafka.topic_prefix + topics.of_source(source)
        self._listeners[topic, source.stream] = on_loss
        return partial(self._send, topic, source.stream)

    def poll(self) -> None:
        try:
            self._producer.poll(0)
        except KafkaException as error:  # only a fatal error comes out here
            self._is_broken = True
            for topic, partition in self._listeners:
                self._lose(topic, partition, clients.describe(error.args[0]))

    async def until_ready(self) -> None:
        """After a loss, wait until Kafka has taken the backlog: a new snapshot would only be lost too."""
        async with self._recovery:
            while self._has_lost:
                if self._is_broken:
                    self._producer, self._is_broken = self._new_producer(), False
                try:
                    await asyncio.to_thread(lambda: self.create_topics(Cluster(self._settings)))
                    self._has_lost = len(self._producer) > _IN_FLIGHT
                except (DepthlineError, KafkaException) as error:
                    log.warning("feed %s: %s; trying again", self._feed, error)
                await asyncio.sleep(0.2)

    def close(self, deadline: float) -> None:
        """Blocks until everything is sent, or until that moment on the monotonic clock."""
        if not self._is_broken and (left := self._producer.flush(max(deadline - monotonic(), 0))):
            log.warning("feed %s: Kafka did not take the last %d messages", self._feed, left)
        self._listeners.clear()
        self._producer.purge()
        self._producer.close()

    def _send(self, topic: str, partition: int, message: bytes) -> None:
        try:
            self._producer.produce(topic, message, partition=partition)
        except BufferError:
            self._lose(topic, partition, "it is away or too slow, and the buffer is full")
        except KafkaException as error:
            self._is_broken |= error.args[0].code() == KafkaError._FATAL
            self._lose(topic, partition, clients.describe(error.args[0]))

    def _on_delivery(self, error: KafkaError | None, message: Message) -> None:
        if error:
            self._lose(message.topic(), message.partition(), clients.describe(error))

    def _lose(self, topic: str | None, partition: int | None, details: str) -> None:
        self._has_lost = True
        # A message for a topic that has gone may come back without its partition.
        for (its_topic, its_partition), on_loss in self._listeners.items():
            if its_topic == topic and partition in (its_partition, None, -1):
                on_loss(Failure("not taken by Kafka", details, fresh=True))

    def _new_producer(self) -> Producer:
        return clients.producer(
            self._settings.kafka,
            {
                "linger.ms": 0,  # the publisher has done the batching
                "socket.nagle.disable": True,
                "message.timeout.ms": 0,  # an outage that fits the buffer loses nothing
                "queue.buffering.max.kbytes": BUFFER_BYTES // 1024,
                "delivery.report.only.error": True,
                "on_delivery": self._on_delivery,
            },
        )


def last_stamps(settings: Settings, cluster: Cluster, feed: str, shards: list[Shard]) -> list[int]:
    """Each stream's latest `ts_recv`, or 0. Blocks; raises Unreachable or KafkaException."""
    stamps: dict[tuple[str | None, int | None], int] = {}
    starts = []
    for shard in shards:
        topic = topics.raw(feed, shard.private)
        stamps[settings.kafka.topic_prefix + topic, shard.stream] = 0
        if end := cluster.end_offset(topic, shard.stream):
            start = max(end - _LOOK_BACK, cluster.first_offset(topic, shard.stream))
            starts.append(TopicPartition(settings.kafka.topic_prefix + topic, shard.stream, start))
    if not starts:
        return list(stamps.values())
    overrides = {"isolation.level": "read_uncommitted", "enable.partition.eof": True}
    with closing(clients.consumer(settings.kafka, overrides)) as consumer:
        consumer.assign(starts)
        unread: set[tuple[str | None, int | None]] = {(start.topic, start.partition) for start in starts}
        deadline = monotonic() + _READ_SECONDS
        while unread:
            if monotonic() > deadline:
                raise Unreachable(f"Kafka does not give the last records of feed {feed}")
            if (message := consumer.poll(0.2)) is None:
                continue
            place = message.topic(), message.partition()
            if (error := message.error()) is None:
                stamps[place] = max(stamps[place], _latest(message.value() or b""))
            elif error.code() == KafkaError._PARTITION_EOF:
                unread.discard(place)
    return list(stamps.values())


def _latest(message: bytes) -> int:
    try:
        return max((record.ts_recv for record in raw.unpack(message)[1]), default=0)
    except (avro.Malformed, avro.UnknownSchema):
        return 0
