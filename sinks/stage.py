"""The sink: output topics into ClickHouse. An offset is committed only after its message is stored."""

import logging
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from clickhouse_connect.driver import Client
from clickhouse_connect.driver.exceptions import ClickHouseError
from confluent_kafka import KafkaException, Message

from depthline.config.limits import DEAD_LETTER_BYTES
from depthline.kafka import clients, topics
from depthline.kafka.framing import framing_for
from depthline.query import database
from depthline.records import avro
from depthline.runtime import metrics
from depthline.runtime.stage import Stage

from . import loader
from .migrations import require_migrated
from .subscription import Subscription

log = logging.getLogger(__name__)

Refused = tuple[Message, str]
Group = tuple[list[Message], list[bytes]]
"""Messages of one schema, and their bodies."""

_INSERTS_AT_ONCE = 3
_DEAD_LETTER_PRODUCER = {"message.timeout.ms": 10_000, "queue.buffering.max.messages": 0}  # a batch bounds it


def run(stage: Stage) -> None:
    metrics.DEAD_LETTERS.labels("sink", "")  # a rate needs a zero to start from
    sink = _Sink(stage)
    log.info("sink: loading into database %s", stage.settings.clickhouse.database)
    while not stage.stop.is_set():
        with closing(stage.retry(lambda: Subscription(stage.settings))) as subscription:
            _follow(subscription, sink, stage)


def _follow(subscription: Subscription, sink: "_Sink", stage: Stage) -> None:
    """One batch is stored while the next is gathered. What is gathered last is read again later."""
    batch: list[Message] = []
    with ThreadPoolExecutor(1, "store") as thread:
        while not stage.stop.is_set() and subscription.is_current():
            stage.health.ready = True
            stage.health.beat()
            storing = thread.submit(sink.store, batch)
            following = subscription.take()
            storing.result()
            subscription.commit(batch)
            batch = following


class _Sink:
    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._prefix = stage.settings.kafka.topic_prefix
        self._framing = framing_for(stage.settings.kafka)
        self._producer = clients.producer(stage.settings.kafka, _DEAD_LETTER_PRODUCER)
        self._client = stage.retry(self._connect, database.Unavailable, ClickHouseError)

    def store(self, batch: list[Message]) -> None:
        """Returns once every message is in ClickHouse or dead-lettered, however long that takes."""
        # 1. Group by writer schema. One that a later release wrote raises, and stops the sink.
        groups, refused = self._stage.retry(lambda: self._group(batch))
        # 2. Insert, the topics side by side. Rows have an identity, so whatever is inserted twice shows once.
        with ThreadPoolExecutor(_INSERTS_AT_ONCE, "insert") as threads:
            for unparsed in threads.map(self._load, groups, groups.values()):
                refused += unparsed
        # 3. Account for the rest.
        if refused:
            self._stage.retry(lambda: self._dead_letter(refused))

    def _connect(self) -> Client:
        client = database.connect(self._stage.settings.clickhouse)
        client.database = None  # it may not exist yet
        require_migrated(client, self._stage.settings.clickhouse)
        client.database = self._stage.settings.clickhouse.database
        return client

    def _group(self, batch: list[Message]) -> tuple[dict[avro.Schema, Group], list[Refused]]:
        groups: dict[avro.Schema, Group] = defaultdict(lambda: ([], []))
        refused = []
        for message in batch:
            try:
                schema, body = self._framing.split(self._topic_of(message), message.value() or b"")
            except avro.Malformed as error:
                refused.append((message, str(error)))
            else:
                messages, bodies = groups[schema]
                messages.append(message)
                bodies.append(body)
        return groups, refused

    def _load(self, schema: avro.Schema, group: Group) -> list[Refused]:
        messages, bodies = group
        unparsed = self._stage.retry(lambda: self._insert(schema, bodies), database.Unavailable)
        metrics.LOADED.labels(schema.name).inc(len(bodies) - len(unparsed))
        return [(messages[index], cause) for index, cause in unparsed]

    def _insert(self, schema: avro.Schema, bodies: list[bytes]) -> list[tuple[int, str]]:
        unparsed = []
        try:
            for refusal in loader.load(self._client, schema, bodies):
                self._stage.health.beat()
                unparsed.append(refusal)
        except ClickHouseError as error:
            metrics.INSERT_FAILURES.inc()
            raise database.Unavailable(f"cannot insert {schema.name}: {database.describe(error)}") from None
        return unparsed

    def _dead_letter(self, refused: list[Refused]) -> None:
        first, cause = refused[0]
        log.warning("sink: %d unreadable, the first on %s: %s", len(refused), first.topic(), cause)
        outcomes = []
        for message, cause in refused:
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
                "cause": cause,
                "payload": b"" if topic == topics.FILLS else (message.value() or b"")[:DEAD_LETTER_BYTES],
            }
            self._producer.produce(
                self._prefix + topics.DEAD_LETTERS,
                self._framing.header(topics.DEAD_LETTERS) + avro.current(topics.DEAD_LETTERS).write(letter),
                on_delivery=lambda error, _: outcomes.append(error),
            )
        self._producer.flush()
        if failure := next(filter(None, outcomes), None):
            raise KafkaException(failure)
        metrics.DEAD_LETTERS.labels("sink", "").inc(len(refused))

    def _topic_of(self, message: Message) -> str:
        return str(message.topic()).removeprefix(self._prefix)
