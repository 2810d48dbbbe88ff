"""Writes a feed's raw records to Kafka."""

import asyncio
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic, sleep

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from depthline.config.limits import FRAME_BYTES, MIB
from depthline.config.settings import Settings
from depthline.kafka import clients, errors, topics
from depthline.kafka.cluster import Cluster
from depthline.records.record import Source
from depthline.runtime.errors import DepthlineError

from . import timing
from .errors import FeedError
from .sharding import Shard

log = logging.getLogger(__name__)

BUFFER_BYTES = FRAME_BYTES + 32 * MIB
"""Each feed's buffer for a Kafka outage. The largest frame must fit."""

_MAX_IDLE_BACKLOG = 64
"""With at most this many messages queued, the buffer counts as drained: other streams may be sending."""
_METADATA_TIMEOUT_SECONDS = 10
_PURGE_TIMEOUT_SECONDS = 1


class RawWriter:
    """One feed's Kafka producer. Its buffer is bounded, and a stream that loses a message is notified."""

    def __init__(self, settings: Settings, feed: str) -> None:
        self._settings = settings
        self._feed = feed
        self._shards: list[Shard] = []
        self._loss_callbacks: dict[tuple[str | None, int | None], Callable[[FeedError], None]] = {}
        self._needs_recovery = False
        self._has_fatal_error = False
        self._recovery_lock = asyncio.Lock()
        self._close_lock = threading.Lock()  # `create_topics` may be using the client on another thread
        self._producer = self._new_producer()
        self._failure: tuple[KafkaError, str | None] | None = None  # the latest error, and its topic
        self._lost = 0
        self._backlog, self._progressed_at = 0, monotonic()

    @property
    def problem(self) -> str | None:
        """Why records are not reaching Kafka, if they are not."""
        if self._recovery_lock.locked():
            return f"feed {self._feed}: Kafka has lost records, and the feed is paused until it recovers"
        if monotonic() - self._progressed_at > timing.STALL_TIMEOUT:
            address = self._settings.kafka.bootstrap_servers
            return f"feed {self._feed}: Kafka at {address} is not accepting records; buffering them in memory"
        return None

    @property
    def is_idle(self) -> bool:
        """Whether Kafka has every message so far."""
        return not len(self._producer)

    def create_topics(self, cluster: Cluster, shards: list[Shard]) -> None:
        """Ensure the feed's raw topics, with a partition for each stream.

        Blocks; raises DepthlineError or KafkaException.
        """
        for private in {False, *(shard.private for shard in shards)}:
            topic = topics.raw(self._feed, private)
            count = 1 + max((shard.stream for shard in shards if shard.private == private), default=0)
            cluster.ensure_topics([topic], count)
            # The client refuses a message for a new partition until it has asked about the topic again.
            name = self._settings.kafka.topic_prefix + topic
            deadline = monotonic() + _METADATA_TIMEOUT_SECONDS
            while self._count_partitions(name) < count:
                if monotonic() > deadline:
                    raise errors.Unreachable(f"timed out waiting for Kafka to list the partitions of {name}")
                sleep(0.05)
        self._shards = shards

    def register_stream(
        self, source: Source, on_loss: Callable[[FeedError], None]
    ) -> Callable[[bytes], None]:
        """Return a function that sends one stream's messages, and never blocks or raises.

        `on_loss` is called, from that function or from `poll`, when one of them is lost.
        """
        topic = self._settings.kafka.topic_prefix + topics.of_source(source)
        self._loss_callbacks[topic, source.stream] = on_loss
        return partial(self._send, topic, source.stream)

    def poll(self) -> None:
        """Serve delivery reports. Does not block. Raises Refused if Kafka will never take the records."""
        try:
            self._producer.poll(0)
        except KafkaException as error:  # poll raises only fatal errors
            self._has_fatal_error = True
            for topic, partition in self._loss_callbacks:
                self._on_error(topic, partition, error.args[0])
        if self._failure:
            (cause, topic), self._failure = self._failure, None
            errors.raise_if_permanent(cause, f"write to {topic}")
        # Only failed deliveries are reported, so a shrinking backlog is the only sign of progress.
        earlier, self._backlog = self._backlog, len(self._producer)
        if self._backlog < earlier or not self._backlog:
            self._progressed_at = monotonic()

    async def wait_until_ready(self) -> None:
        """After a loss, wait until the backlog has drained: a new snapshot would be lost too.

        Recreates missing topics, and replaces the producer after a fatal error. Raises DepthlineError if
        Kafka refuses a topic.
        """
        async with self._recovery_lock:
            while self._needs_recovery:
                if self._has_fatal_error:
                    self._producer, self._has_fatal_error = self._new_producer(), False
                try:
                    await asyncio.to_thread(lambda: self.create_topics(Cluster(self._settings), self._shards))
                    self._needs_recovery = len(self._producer) > _MAX_IDLE_BACKLOG
                except (DepthlineError, KafkaException) as error:
                    errors.raise_if_permanent(error)
                    log.warning("feed %s: %s; trying again", self._feed, errors.describe(error))
                await asyncio.sleep(0.2)

    def close(self, deadline: float) -> int:
        """Flush and close, and return how many messages are lost. Blocks until the monotonic `deadline`."""
        self._loss_callbacks.clear()
        self._lost = 0
        with suppress(KafkaException):  # after a fatal error, all that is queued is lost
            self._producer.flush(0 if self._has_fatal_error else max(deadline - monotonic(), 0))
        self._producer.purge()
        with suppress(KafkaException):
            self._producer.flush(_PURGE_TIMEOUT_SECONDS)  # serves the reports of what was purged
        with self._close_lock:
            self._producer.close()
        return self._lost

    def _count_partitions(self, topic: str) -> int:
        with self._close_lock:
            return len(self._producer.list_topics(topic, _METADATA_TIMEOUT_SECONDS).topics[topic].partitions)

    def _send(self, topic: str, partition: int, message: bytes) -> None:
        try:
            self._producer.produce(topic, message, partition=partition)
        except BufferError:
            self._notify_loss(topic, partition, "it is away or too slow, and the buffer is full")
        except KafkaException as error:
            self._has_fatal_error |= error.args[0].code() == KafkaError._FATAL
            self._on_error(topic, partition, error.args[0])

    def _on_delivery(self, error: KafkaError | None, message: Message) -> None:
        if error:
            self._lost += 1
            self._on_error(message.topic(), message.partition(), error)

    def _on_error(self, topic: str | None, partition: int | None, error: KafkaError) -> None:
        self._failure = error, topic
        self._notify_loss(topic, partition, errors.describe(error))

    def _notify_loss(self, topic: str | None, partition: int | None, details: str) -> None:
        self._needs_recovery = True
        # A message for a deleted topic may be reported without its partition.
        for (stream_topic, stream_partition), on_loss in self._loss_callbacks.items():
            if stream_topic == topic and partition in (stream_partition, None, -1):
                on_loss(FeedError("not taken by Kafka", details, reset_session=True))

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
