"""Writes a raw partition's transactions: its output, its progress, and periodic checkpoints."""

import logging
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import lru_cache

import msgspec
import zstandard
from confluent_kafka import KafkaError, KafkaException, murmur2
from msgspec import Struct
from msgspec.structs import replace

from depthline.config.limits import MESSAGE_BYTES
from depthline.config.settings import Settings
from depthline.kafka import clients, errors, topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.reader import PartitionReader
from depthline.runtime.errors import DepthlineError

from ..checkpoint.codec import Unusable
from ..outbox import Message
from .watermark import Watermark

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 10
_ABORT_SECONDS = 1
_INLINE_CHARACTERS = 16_384
"""A longer list of symbols is written beside the progress record, in chunks, and only when it changes."""


class CheckpointRef(Struct, frozen=True):
    """The location of a checkpoint, or of a long list of symbols."""

    raw_offset: int
    """The first raw message that it does not include."""
    search_from: int
    slot: int
    chunks: int
    crc32: int


class Progress(Struct, frozen=True):
    """JSON on the progress topic. Later releases may add fields, and must keep these."""

    topic_id: str
    offset: int
    """The first raw message whose output has not been committed."""
    checkpoint: CheckpointRef | None
    # Enough to say which books are in doubt, should the checkpoint be lost.
    type: str = ""
    ts_last: int = 0
    symbols: list[str] = []
    version: int = 1
    symbols_ref: CheckpointRef | None = None
    """In place of `symbols`, if they are too many for one record."""


class TransactionalWriter:
    """Every method but `send` blocks, and each may raise KafkaException. After that, make a new one."""

    def __init__(
        self, settings: Settings, cluster: Cluster, headers: Mapping[str, bytes], topic: str, partition: int
    ) -> None:
        self._settings, self._cluster = settings, cluster
        self._prefix = settings.kafka.topic_prefix
        self._name = f"{topic}.{partition}"
        self._routes = {
            name: (self._prefix + name, header, _partitioner(topics.spec(name, settings).partitions))
            for name, header in headers.items()
        }
        self.watermark = Watermark(settings.kafka, cluster, topic, partition)
        self._committed: Progress | None = None
        self._symbols_ref: CheckpointRef | None = None
        transactional = {
            "transactional.id": self._prefix + self._name,
            "transaction.timeout.ms": _TIMEOUT_SECONDS * 1000,
            "delivery.report.only.error": True,
            "queue.buffering.max.messages": 0,  # the session bounds what it sends between commits
            "linger.ms": 1,
            "retry.backoff.ms": 5,
        }
        self._producer = clients.producer(settings.kafka, transactional)
        self._is_initialized = False

    def start_fencing(self) -> None:
        """Starts `init_transactions` in the background. `fence` waits for it."""
        # librdkafka waits half a second before it tries again, if it has no connection at first.
        self._producer.list_topics(self._prefix + topics.PROGRESS, _TIMEOUT_SECONDS)
        with suppress(KafkaException):  # a timeout is resumed by the next call, and an error repeats there
            self._producer.init_transactions(0.05)
            self._is_initialized = True

    def fence(self) -> None:
        """Fences earlier owners: they can no longer commit, and their open transaction is aborted."""
        if not self._is_initialized:
            self._producer.init_transactions(_TIMEOUT_SECONDS)
        self._producer.begin_transaction()

    def send(self, messages: Iterable[Message]) -> list[Message]:
        """Produces the messages. Returns those that it skipped as too large for Kafka."""
        produce, routes, oversized = self._producer.produce, self._routes, []
        for topic, key, body in messages:
            name, header, partition_of = routes[topic]
            try:
                produce(name, header + body or None, key, partition_of(key))
            except KafkaException as error:
                if error.args[0].code() != KafkaError.MSG_SIZE_TOO_LARGE:
                    raise
                oversized.append((topic, key, body))
        return oversized

    def commit(self, progress: Progress) -> None:
        record = msgspec.json.encode(self._fit_symbols(progress))
        self._producer.produce(self._prefix + topics.PROGRESS, record, self._name, 0)
        self._producer.commit_transaction(_TIMEOUT_SECONDS)
        self._producer.begin_transaction()
        if not self._committed or self._committed.checkpoint != progress.checkpoint:
            self.watermark.write(progress.topic_id, progress.offset)
        self._committed = progress

    def raise_if_refused(self) -> None:
        """After an error, raises DepthlineError if the transaction failed for a permanent cause."""
        try:
            self._producer.begin_transaction()  # it raises whatever failed the open one, and commits nothing
        except KafkaException as error:
            errors.raise_if_permanent(error, f"take the transactions of {self._prefix}{self._name}")

    def write_checkpoint(
        self, compressed: bytes, raw_offset: int, previous: CheckpointRef | None
    ) -> CheckpointRef:
        return self._write_chunks(topics.CHECKPOINTS, compressed, raw_offset, previous)

    def read_checkpoint(self, checkpoint: CheckpointRef) -> bytes:
        """Raises Unusable."""
        return self._read_chunks(topics.CHECKPOINTS, checkpoint)

    def find_checkpoint(self) -> bytes:
        """Scans the whole topic for the latest checkpoint, when progress is lost. Empty if there is none."""
        chunks: list[bytes] = []
        with PartitionReader(self._settings.kafka, topics.CHECKPOINTS) as reader:
            for message in reader.read(*self._bounds(topics.CHECKPOINTS)):
                name, *slot_and_chunk = (message.key() or b"").rsplit(b".", 2)
                if name == self._name.encode():
                    if slot_and_chunk[-1] == b"0":
                        chunks.clear()
                    chunks.append(message.value() or b"")
        try:
            return zstandard.decompress(b"".join(chunks))
        except zstandard.ZstdError:
            return b""

    def read_symbols(self, progress: Progress) -> list[str]:
        if not progress.symbols_ref:
            return progress.symbols
        try:
            listed = self._read_chunks(topics.PROGRESS, progress.symbols_ref)
        except Unusable:
            log.warning(
                "%s: the symbol list is lost too, so no book gets a status until the stream reconnects",
                self._name,
            )
            return []
        return msgspec.json.decode(listed, type=list[str])

    def read_progress(self) -> Progress | None:
        return read_progress(self._settings, self._cluster, self._name)

    def abort_and_close(self) -> None:
        """Never raises. If Kafka is unreachable, the next `fence` or the transaction timeout aborts it."""
        with suppress(KafkaException):
            self._producer.abort_transaction(_ABORT_SECONDS)
        self._producer.purge(blocking=False)
        del self._producer
        self.watermark.close()

    def _fit_symbols(self, progress: Progress) -> Progress:
        if sum(map(len, progress.symbols)) <= _INLINE_CHARACTERS:
            return progress
        if not self._committed or self._committed.symbols != progress.symbols:
            listed = compress(msgspec.json.encode(progress.symbols))
            self._symbols_ref = self._write_chunks(
                topics.PROGRESS, listed, progress.offset, self._symbols_ref
            )
        return replace(progress, symbols=[], symbols_ref=self._symbols_ref)

    def _write_chunks(
        self, topic: str, compressed: bytes, raw_offset: int, previous: CheckpointRef | None
    ) -> CheckpointRef:
        """Writes to the slot that `previous` does not use, so that compaction keeps `previous` meanwhile."""
        starts = range(0, len(compressed), MESSAGE_BYTES)
        slot = 1 - previous.slot if previous else 0
        search_from = self._cluster.end_offset(topic, 0)
        ref = CheckpointRef(raw_offset, search_from, slot, len(starts), zlib.crc32(compressed))
        for key, start in zip(self._keys(ref), starts, strict=True):
            self._producer.produce(self._prefix + topic, compressed[start : start + MESSAGE_BYTES], key, 0)
        return ref

    def _read_chunks(self, topic: str, ref: CheckpointRef) -> bytes:
        chunks = dict.fromkeys(self._keys(ref), b"")
        first, end = self._bounds(topic)
        with PartitionReader(self._settings.kafka, topic) as reader:
            for message in reader.read(max(first, ref.search_from), end):
                if (key := message.key()) in chunks:
                    chunks[key] = message.value() or b""
                    if all(chunks.values()):
                        break
        compressed = b"".join(chunks.values())
        if zlib.crc32(compressed) != ref.crc32:
            raise Unusable("it is missing or incomplete")
        return zstandard.decompress(compressed)

    def _keys(self, checkpoint: CheckpointRef) -> list[bytes]:
        return [f"{self._name}.{checkpoint.slot}.{chunk}".encode() for chunk in range(checkpoint.chunks)]

    def _bounds(self, topic: str) -> tuple[int, int]:
        return self._cluster.first_offset(topic, 0), self._cluster.end_offset(topic, 0)


def _partitioner(count: int) -> Callable[[bytes], int]:
    """Hashes over the configured count, not the topic's: a partition that someone adds must move no key."""
    return lru_cache(1 << 16)(lambda key: murmur2(key, count))


def compress(checkpoint: bytes) -> bytes:
    """Slow for a large book, but it releases the GIL."""
    return zstandard.compress(checkpoint, 1)


def read_progress(settings: Settings, cluster: Cluster, name: str) -> Progress | None:
    """The last committed record of `TOPIC.PARTITION`, searched for backwards in widening steps."""
    first, end = cluster.first_offset(topics.PROGRESS, 0), cluster.end_offset(topics.PROGRESS, 0)
    key, step = name.encode(), 2000
    with PartitionReader(settings.kafka, topics.PROGRESS) as reader:
        while end > first:
            start = max(first, end - step)
            if found := [message.value() for message in reader.read(start, end) if message.key() == key]:
                try:
                    return msgspec.json.decode(found[-1], type=Progress) if found[-1] else None
                except msgspec.DecodeError as error:
                    raise DepthlineError(f"the progress record of {name} cannot be read: {error}") from None
            end, step = start, step * 8
    return None
