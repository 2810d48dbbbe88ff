"""Finds the broker, and reads ranges of its topics."""

import logging
import os
import re
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from time import monotonic, sleep
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from depthline.config import parser
from depthline.config.settings import KafkaSettings, Settings
from depthline.kafka import clients
from depthline.kafka.cluster import Cluster, Unreachable
from depthline.kafka.framing import framing_for
from depthline.local.servers import KAFKA_FOLDER, with_kafka
from depthline.runtime.errors import DepthlineError

log = logging.getLogger(__name__)

Location = str | os.PathLike[str] | KafkaSettings

_TIMEOUT = 30
_POLL_SECONDS = 0.1
_BATCH = 200
# As just after a topic is created, or while a broker restarts.
_CHANGING_LEADER = (
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError._TRANSPORT,
    KafkaError._ALL_BROKERS_DOWN,
)
_BROKERS = re.compile(r"[^/\\]+:\d+")


class Span(NamedTuple):
    """Offsets of one partition, from `first` up to but not including `end`."""

    topic: str
    partition: int
    first: int
    end: int


class Connection:
    """Takes topic names without the prefix. Every method blocks."""

    def __init__(self, settings: KafkaSettings, committed: bool) -> None:
        self.framing = framing_for(settings)
        self.partitions = Cluster(Settings(kafka=settings)).partitions()
        self._settings = settings
        self._prefix = settings.topic_prefix
        self._said: set[str] = set()
        self._common = {
            "isolation.level": "read_committed" if committed else "read_uncommitted",
            "error_cb": partial(_warn_once, self._said),
        }
        # The broker holds a fetch at the end of a partition this long, and the next range must wait for it.
        self._ranges = self._consumer({"enable.partition.eof": True, "fetch.wait.max.ms": 5})

    def close(self) -> None:
        self._ranges.close()

    def spans(self, topic: str, since: int | None = None) -> list[Span]:
        """What each partition holds now: all of it, or what was written from `since`, in ns."""
        if topic not in self.partitions:
            raise DepthlineError(
                f"Kafka at {self._settings.bootstrap_servers} has no topic {self._prefix}{topic}: "
                "start the pipeline, or check kafka.topic_prefix"
            )
        deadline = monotonic() + _TIMEOUT
        while True:
            try:
                return [self._span(topic, partition, since) for partition in range(self.partitions[topic])]
            except KafkaException as error:
                if error.args[0].code() not in _CHANGING_LEADER or monotonic() > deadline:
                    raise
            sleep(_POLL_SECONDS)

    def read(self, span: Span) -> Iterator[Message]:
        """Read one span at a time."""
        if span.first >= span.end:
            return
        self._ranges.assign([TopicPartition(self._prefix + span.topic, span.partition, span.first)])
        try:
            heard = monotonic()
            while monotonic() - heard < _TIMEOUT:
                for message in self._poll(self._ranges):
                    if message.error() or (message.offset() or 0) >= span.end:
                        return
                    yield message
                    heard = monotonic()
            raise Unreachable(f"Kafka at {self._settings.bootstrap_servers} stopped answering")
        finally:
            self._ranges.unassign()

    def follow(self, spans: list[Span]) -> Generator[list[Message], None, None]:
        """Batches from each span's first offset on, for ever. An empty one when nothing comes."""
        with closing(self._consumer({})) as consumer:
            consumer.assign([TopicPartition(self._prefix + s.topic, s.partition, s.first) for s in spans])
            while True:
                yield self._poll(consumer)

    def _span(self, topic: str, partition: int, since: int | None) -> Span:
        where = TopicPartition(self._prefix + topic, partition, (since or 0) // 1_000_000)
        first, end = self._ranges.get_watermark_offsets(where, _TIMEOUT)
        if since:
            found = self._ranges.offsets_for_times([where], _TIMEOUT)[0].offset
            first = min(found, end) if found >= 0 else end
        return Span(topic, partition, first, end)

    def _consumer(self, overrides: dict[str, Any]) -> Consumer:
        return clients.consumer(self._settings, self._common | overrides)

    def _poll(self, consumer: Consumer) -> list[Message]:
        """What has arrived, without waiting for more. The only error left in is a partition's end."""
        if (first := consumer.poll(_POLL_SECONDS)) is None:
            return []
        batch = []
        for message in (first, *consumer.consume(_BATCH, 0)):
            error = message.error()
            if error is None or error.code() == KafkaError._PARTITION_EOF:
                batch.append(message)
            elif error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise KafkaException(error)
            else:
                _warn_once(self._said, error)
        if batch:
            self._said.clear()
        return batch


@contextmanager
def connect(location: Location, committed: bool = True) -> Iterator[Connection]:
    """Kafka's own errors leave as DepthlineError."""
    try:
        with _located(location) as settings, closing(Connection(settings, committed)) as connection:
            yield connection
    except KafkaException as error:
        raise DepthlineError(f"Kafka: {clients.describe(error.args[0])}") from None


@contextmanager
def _located(location: Location) -> Iterator[KafkaSettings]:
    if isinstance(location, KafkaSettings):
        settings = location
    elif isinstance(location, str) and _BROKERS.fullmatch(location):
        settings = KafkaSettings(bootstrap_servers=location)
    elif Path(location, KAFKA_FOLDER).is_dir():
        with with_kafka(Settings(), Path(location)) as local:
            yield local.kafka
        return
    elif Path(location).is_file():
        settings = parser.load(Path(location)).kafka
    else:
        raise DepthlineError(
            f"'{location}' is not HOST:PORT, a config file or a data folder with Kafka in it"
        )
    if not settings.bootstrap_servers:
        raise DepthlineError("kafka.bootstrap_servers is not set; for a local broker, give its data folder")
    yield settings


def _warn_once(said: set[str], error: KafkaError) -> None:
    """librdkafka reports every retry, and asks after a consumer group that is never used."""
    if (
        error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED
        and (text := clients.describe(error)) not in said
    ):
        said.add(text)
        log.warning("Kafka: %s", text)


def report_unreadable(message: Message, error: Exception) -> None:
    log.warning("skipped %s [%s] at %s: %s", message.topic(), message.partition(), message.offset(), error)
