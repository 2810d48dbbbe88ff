"""Resolves a location to a broker, and reads offset ranges of its topics."""

import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import takewhile
from pathlib import Path
from time import monotonic, sleep
from typing import Any, NamedTuple

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, Message, TopicPartition

from depthline.config import parser
from depthline.config.settings import KafkaSettings, Settings
from depthline.kafka import clients, errors, topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.framing import framing_for
from depthline.local.servers import KAFKA_FOLDER, with_kafka
from depthline.records import avro
from depthline.runtime.arguments import require
from depthline.runtime.errors import DepthlineError

from .reassembly import Decoded

log = logging.getLogger(__name__)

Location = str | os.PathLike[str] | KafkaSettings
Poll = Callable[[bool], list[Message]]
"""Takes whether to wait briefly for a first message. The batch is empty if there is none."""

_TIMEOUT_SECONDS = 30
_POLL_SECONDS = 0.1
_BATCH_MESSAGES = 200
# As just after a topic is created, or while a broker restarts.
_RETRIABLE_ERRORS = (
    *errors.LEADER_CHANGING,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError._TRANSPORT,
    KafkaError._ALL_BROKERS_DOWN,
)
_BROKER_ADDRESS = re.compile(r"[^/\\]+:\d+")


class OffsetRange(NamedTuple):
    """Offsets of one partition, from `first` up to but not including `end`."""

    topic: str
    partition: int
    first: int
    end: int


class Connection:
    """Reads topics outside any consumer group. Takes names without the prefix. Every method blocks."""

    def __init__(self, settings: KafkaSettings, committed: bool) -> None:
        self.framing = framing_for(settings)
        self.partitions = Cluster(Settings(kafka=settings)).partition_counts()
        self._settings = settings
        self.prefix = settings.topic_prefix
        self._logged: set[str] = set()
        self._shared_config = {
            "isolation.level": "read_committed" if committed else "read_uncommitted",
            "auto.offset.reset": "error",  # or messages that retention removed would be skipped silently
            "error_cb": partial(_warn_once, self._logged),
        }
        # The broker holds a fetch at the end of a partition this long, and the next range must wait for it.
        self._range_consumer = self._new_consumer({"enable.partition.eof": True, "fetch.wait.max.ms": 5})

    def close(self) -> None:
        self._range_consumer.close()

    def offset_ranges(self, topic: str, since: int | None = None) -> list[OffsetRange]:
        """Each partition's current offsets: all of them, or those written from `since`, in ns.

        Raises DepthlineError if the topic does not exist.
        """
        if topic not in self.partitions:
            advice = (
                "upgrade the pipeline, which has other topics there, or check your permission to read it"
                if self.partitions.keys() & topics.OUTPUTS
                else "start the pipeline, or check kafka.topic_prefix"
            )
            raise DepthlineError(
                f"Kafka at {self._settings.bootstrap_servers} has no topic {self.prefix}{topic}: {advice}"
            )
        deadline = monotonic() + _TIMEOUT_SECONDS
        while True:
            try:
                return [
                    self._offset_range(topic, partition, since) for partition in range(self.partitions[topic])
                ]
            except KafkaException as error:
                if error.args[0].code() not in _RETRIABLE_ERRORS or monotonic() > deadline:
                    raise
            sleep(_POLL_SECONDS)

    def read(self, offsets: OffsetRange) -> Iterator[Message]:
        """Yield the messages in a range.

        Only one read may be active at a time. Raises Unreachable on a timeout.
        """

        def is_within(message: Message) -> bool:
            return not message.error() and (message.offset() or 0) < offsets.end

        if offsets.first >= offsets.end:
            return
        self._range_consumer.assign(
            [TopicPartition(self.prefix + offsets.topic, offsets.partition, offsets.first)]
        )
        try:
            last_message = monotonic()
            while monotonic() - last_message < _TIMEOUT_SECONDS:
                if not (batch := self.poll(self._range_consumer, True)):
                    continue
                if any(map(Message.error, batch)) or not is_within(batch[-1]):
                    yield from takewhile(is_within, batch)
                    return
                yield from batch
                last_message = monotonic()
            raise errors.Unreachable(f"Kafka at {self._settings.bootstrap_servers} stopped answering")
        finally:
            self._range_consumer.unassign()

    @contextmanager
    def follow(self, offset_ranges: list[OffsetRange]) -> Iterator[Poll]:
        """Yield a function that gives the next batch, from each range's first offset on."""
        with self.assigned(offset_ranges) as consumer:
            yield partial(self.poll, consumer)

    def offsets_at(self, times: list[TopicPartition], timeout: float) -> list[TopicPartition]:
        """Each offset given is a time in ms, or OFFSET_END. The answer does not wait behind a fetch."""
        return self._range_consumer.offsets_for_times(times, timeout)

    def decode(self, topic: str, message: Message) -> Decoded | None:
        """With decimals as bytes. None, and a warning, if it is malformed."""
        try:
            schema, body = self.framing.split(topic, message.value() or b"")
            return schema.read_plain(body)
        except avro.Malformed as error:
            log_unreadable(message, error)  # if a book's message was lost, `seq` will show the gap
            return None

    @contextmanager
    def assigned(self, offset_ranges: list[OffsetRange]) -> Iterator[Consumer]:
        """Yield a consumer of its own, at each range's first offset."""
        with closing(self._new_consumer({})) as consumer:
            consumer.assign(
                [TopicPartition(self.prefix + s.topic, s.partition, s.first) for s in offset_ranges]
            )
            yield consumer

    def _offset_range(self, topic: str, partition: int, since: int | None) -> OffsetRange:
        where = TopicPartition(self.prefix + topic, partition, (since or 0) // 1_000_000)
        first, end = self._range_consumer.get_watermark_offsets(where, _TIMEOUT_SECONDS)
        if since:
            found = self.offsets_at([where], _TIMEOUT_SECONDS)[0].offset
            first = min(found, end) if found >= 0 else end
        return OffsetRange(topic, partition, first, end)

    def _new_consumer(self, overrides: dict[str, Any]) -> Consumer:
        return clients.consumer(self._settings, self._shared_config | overrides)

    def poll(self, consumer: Consumer, waits: bool) -> list[Message]:
        """The first message to come, with any others that are buffered.

        The only error that is returned as a message is a partition's EOF.
        """
        if (first := consumer.poll(_POLL_SECONDS if waits else 0)) is None:
            return []
        batch = [first, *consumer.consume(_BATCH_MESSAGES, 0)]
        if any(map(Message.error, batch)):
            batch = [*self._without_errors(consumer, batch)]
        if batch:
            self._logged.clear()
        return batch

    def _without_errors(self, consumer: Consumer, batch: list[Message]) -> Iterator[Message]:
        for message in batch:
            error = message.error()
            if error is None or error.code() == KafkaError._PARTITION_EOF:
                yield message
            elif error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise KafkaException(error)
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                _skip_to_first(consumer, message)
            else:
                _warn_once(self._logged, error)


def is_broker_address(location: Location) -> bool:
    return isinstance(location, str) and bool(_BROKER_ADDRESS.fullmatch(location))


def require_location(location: object, name: str = "kafka") -> None:
    expected = '"HOST:PORT", a config file, a data folder or KafkaSettings'
    require(name, location, str | os.PathLike | KafkaSettings, expected)


@contextmanager
def connect(location: Location, committed: bool = True) -> Iterator[Connection]:
    """Connect, starting a data folder's local broker if needed. KafkaException becomes DepthlineError."""
    try:
        with _resolve(location) as settings, closing(Connection(settings, committed)) as connection:
            yield connection
    except KafkaException as error:
        raise DepthlineError(f"Kafka: {errors.describe(error)}") from None


@contextmanager
def _resolve(location: Location) -> Iterator[KafkaSettings]:
    if isinstance(location, KafkaSettings):
        settings = location
    elif is_broker_address(location):
        settings = KafkaSettings(bootstrap_servers=str(location))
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


def _skip_to_first(consumer: Consumer, message: Message) -> None:
    topic, partition = str(message.topic()), message.partition() or 0
    log.warning("Kafka removed messages of %s[%d] before they were read; they are skipped", topic, partition)
    consumer.incremental_unassign([TopicPartition(topic, partition)])
    consumer.incremental_assign([TopicPartition(topic, partition, OFFSET_BEGINNING)])


def _warn_once(logged: set[str], error: KafkaError) -> None:
    """Log each error once, since librdkafka reports every retry.

    Group authorization errors are ignored: librdkafka looks up a consumer group that is never used.
    """
    if (
        error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED
        and (text := errors.describe(error)) not in logged
    ):
        logged.add(text)
        log.warning("Kafka: %s", text)


def log_unreadable(message: Message, error: Exception) -> None:
    log.warning("skipped %s [%s] at %s: %s", message.topic(), message.partition(), message.offset(), error)
