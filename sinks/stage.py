"""The sink: output topics into ClickHouse. An offset is committed only after its message is stored."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager

from confluent_kafka import KafkaException, Message

from depthline.config.limits import DEAD_LETTER_BYTES
from depthline.kafka import clients, topics
from depthline.kafka.framing import framing_for
from depthline.records import avro
from depthline.runtime import metrics
from depthline.runtime.stage import Stage

from .consumer import SinkConsumer
from .inserter import Inserter
from .migrations import lacking
from .ownership import Ownership

log = logging.getLogger(__name__)

Rejected = tuple[Message, str]
"""An unreadable message, and the cause."""
SchemaGroup = tuple[list[Message], list[bytes]]
"""Messages of one schema, and their bodies."""

_CONCURRENT_INSERTS = 3
_KEEP_ALIVE_SECONDS = 5
_DEAD_LETTER_PRODUCER_CONFIG = {
    "message.timeout.ms": 10_000,
    "queue.buffering.max.messages": 0,
}  # a batch bounds it


def run(stage: Stage) -> None:
    """Load the output topics until `stage.stop` is set.

    Raises Stopped if that happens during a retry, and DepthlineError for a permanent error.
    """
    metrics.DEAD_LETTERS.labels("sink", "")  # a rate needs a zero to start from
    inserter = Inserter(stage)
    ownership = stage.retry(lambda: Ownership(stage.settings, inserter.database_id))
    sink = _Sink(stage, inserter)
    while not stage.stop.is_set():
        inserter.with_client("claim the topic prefix", ownership.claim)
        log.info("sink: loading into database %s", stage.settings.clickhouse.database)
        with closing(stage.retry(lambda: _subscribe(stage, inserter, ownership))) as consumer:
            _consume(consumer, sink, stage)
            stage.health.ready = False


def _subscribe(stage: Stage, inserter: Inserter, ownership: Ownership) -> SinkConsumer:
    """Subscribe to the topics that have a table. The others wait in Kafka, so that they block nothing."""
    waiting = inserter.unmigrated_topics()
    if waiting:
        cause = lacking(min(waiting.values()), stage.settings.clickhouse)
        log.warning("sink: %s. Until then it does not load %s", cause, ", ".join(waiting))
    names = [topic for topic in topics.OUTPUTS if topic not in waiting]
    return SinkConsumer(
        stage.settings, names, lambda: ownership.is_held() and inserter.unmigrated_topics() == waiting
    )


def _consume(consumer: SinkConsumer, sink: "_Sink", stage: Stage) -> None:
    """Store each batch while polling the next. The last one polled is not committed, so it is read again."""
    batch: list[Message] = []
    with _threads(stage, 1, "store") as thread:
        while not stage.stop.is_set() and consumer.is_valid():
            stage.health.ready = consumer.is_progressing()
            stage.health.beat()
            storing = thread.submit(sink.store, batch)
            next_batch = consumer.poll_batch()
            while wait([storing], _KEEP_ALIVE_SECONDS).not_done:  # its requests all time out
                stage.health.beat()
                next_batch += consumer.keep_alive()
            storing.result()
            consumer.commit(batch)
            batch = next_batch


@contextmanager
def _threads(stage: Stage, count: int, name: str) -> Iterator[ThreadPoolExecutor]:
    """A thread pool that stops the stage on an exception, since a thread might otherwise retry for ever."""
    with ThreadPoolExecutor(count, name) as threads:
        try:
            yield threads
        except BaseException:
            stage.stop.set()
            raise


class _Sink:
    def __init__(self, stage: Stage, inserter: Inserter) -> None:
        self._stage = stage
        self._inserter = inserter
        self._prefix = stage.settings.kafka.topic_prefix
        self._framing = framing_for(stage.settings.kafka)
        self._producer = clients.producer(stage.settings.kafka, _DEAD_LETTER_PRODUCER_CONFIG)

    def store(self, batch: list[Message]) -> None:
        """Block until every message is in ClickHouse or dead-lettered, retrying transient errors."""
        # 1. Group by writer schema. One that a later release wrote raises, and stops the sink.
        groups, rejected = self._stage.retry(lambda: self._group_by_schema(batch))
        # 2. Insert the groups concurrently. Rows are deduplicated by key, so a retry is idempotent.
        with _threads(self._stage, _CONCURRENT_INSERTS, "insert") as threads:
            inserts = [threads.submit(self._load, *group) for group in groups.items()]
            for insert in wait(inserts, return_when=FIRST_EXCEPTION).done:
                rejected += insert.result()
        # 3. Dead-letter the rest.
        if rejected:
            self._stage.retry(lambda: self._dead_letter(rejected))

    def _group_by_schema(self, batch: list[Message]) -> tuple[dict[avro.Schema, SchemaGroup], list[Rejected]]:
        groups: dict[avro.Schema, SchemaGroup] = defaultdict(lambda: ([], []))
        rejected = []
        for message in batch:
            try:
                schema, body = self._framing.split(self._topic_of(message), message.value() or b"")
            except avro.Malformed as error:
                rejected.append((message, str(error)))
            else:
                messages, bodies = groups[schema]
                messages.append(message)
                bodies.append(body)
        return groups, rejected

    def _load(self, schema: avro.Schema, group: SchemaGroup) -> list[Rejected]:
        messages, bodies = group
        return [(messages[index], cause) for index, cause in self._inserter.insert(schema, bodies)]

    def _dead_letter(self, rejected: list[Rejected]) -> None:
        first, cause = rejected[0]
        log.warning(
            "sink: dead-lettering %d unreadable messages, the first on %s: %s",
            len(rejected),
            first.topic(),
            cause,
        )
        delivery_errors = []
        for message, cause in rejected:
            topic = self._topic_of(message)
            letter = {
                "feed": "",
                "venue": "",
                "symbol": "",
                "ts_recv": max(message.timestamp()[1], 0) * 1_000_000,
                "stage": "sink",
                "topic": topic,
                "partition": message.partition(),
                "offset": message.offset(),
                "cause": f"unreadable: {cause}",
                "payload": b"" if topic == topics.FILLS else (message.value() or b"")[:DEAD_LETTER_BYTES],
            }
            self._producer.produce(
                self._prefix + topics.DEAD_LETTERS,
                self._framing.header(topics.DEAD_LETTERS) + avro.current(topics.DEAD_LETTERS).write(letter),
                on_delivery=lambda error, _: delivery_errors.append(error),
            )
        self._producer.flush()
        if failure := next(filter(None, delivery_errors), None):
            raise KafkaException(failure)
        metrics.DEAD_LETTERS.labels("sink", "").inc(len(rejected))

    def _topic_of(self, message: Message) -> str:
        return str(message.topic()).removeprefix(self._prefix)
