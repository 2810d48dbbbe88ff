"""A producer between the simulated venues and the real broker, and what it has put on the raw topics."""

import json
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

import msgspec
import zstandard
from confluent_kafka import OFFSET_BEGINNING, TopicPartition
from msgspec.structs import replace

from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster
from depthline.processors.session import Session
from depthline.producers import stage
from depthline.producers.registry import feed_settings
from depthline.protos import orderbook_pb2 as pb
from depthline.records import avro, raw
from depthline.records.control import Request
from depthline.records.record import Source
from depthline.records.references import FUNDING, TRADE_STATUS, TradeReport
from depthline.runtime.stage import Stage
from tests.support.waiting import until


class RecordedConnection(list):
    """One connection's records, from its `open`."""

    def __init__(self, feed_type):
        self.type = feed_type
        self.silences = []  # the producer's, which are not numbered
        self.snapshots = []  # the symbol and the record of each whole book

    def add(self, record):
        self.append(record)
        self.snapshots += [(symbol, record) for symbol in snapshot_symbols(self.type, record)]

    @property
    def options(self):
        return json.loads(self[0].payload)

    @property
    def reason(self):
        return self[-1].payload.decode() if self[-1].kind == "close" else None

    @property
    def books(self):
        return [symbol for symbol, _ in self.snapshots]

    @property
    def is_synced(self):
        """Still open, with a snapshot of each of its books."""
        return self.reason is None and set(self.books) >= set(self.options["symbols"] or ())

    def of(self, kind):
        return [record for record in self if record.kind == kind]

    def frames(self, holding=b""):
        return [record.payload for record in self.of("frame") if holding in record.payload]

    def references(self, name):
        return [
            one.payload
            for one in self.of("snapshot" if name == FUNDING else "reference")
            if one.symbol == name
        ]

    @property
    def trade_reports(self):
        """Without repeats in a row."""
        reports = (msgspec.json.decode(one, type=TradeReport) for one in self.references(TRADE_STATUS))
        return [report for report, _ in groupby(reports)]


def snapshot_symbols(feed_type, record):
    """The symbols of which a record is a snapshot."""
    payload = record.payload
    match feed_type, record.kind:
        case "hydromancer-l2", "snapshot":
            return [book[0] for book in hydromancer_books(payload)]
        case "layerakira", "snapshot":
            return [record.symbol]
        case "quicknode-l4-updates", "frame" | "snapshot":
            update = pb.L4BookUpdatesUpdate.FromString(payload)
            return sorted({diff.coin for diff in update.diffs}) if update.snapshot else []
        case "quicknode-l4-book", "frame" | "snapshot":
            update = pb.L4BookUpdate.FromString(payload)
            return [update.snapshot.coin] if update.HasField("snapshot") else []
        case "sodex", "frame" if payload.startswith(b'{"channel":"l4Book","type":"snapshot"'):
            return [json.loads(payload)["data"]["s"]]
        case "hyperliquid", "frame" if payload.startswith(b'{"channel":"l2Book"'):
            return [json.loads(payload)["data"]["coin"]]
    return []


def hydromancer_books(body):
    frames, at = [], 4
    while not body.startswith(zstandard.FRAME_HEADER) and at < len(body):
        length = int.from_bytes(body[at : at + 4], "little")
        frames.append(body[at + 4 : at + 4 + length])
        at += 4 + length
    return [msgspec.msgpack.decode(zstandard.decompress(one, 1 << 24)) for one in frames or [body]]


class Rig:
    def __init__(self, settings):
        self.settings = settings
        self.tables = {}
        self.messages = []
        self.running = None
        self._connections = defaultdict(list)  # by feed, stream and privacy
        self._chunks = defaultdict(list)
        self._assigned = set()
        self._changed = threading.Event()
        self._thread = ThreadPoolExecutor(1)
        self._consumer = clients.consumer(settings.kafka, {"fetch.wait.max.ms": 20})
        self._requests = clients.producer(settings.kafka)

    def start(self, tables, only=()):
        self.tables = tables
        self.stage = Stage(replace(self.settings, feeds=tables), stop=threading.Event())
        source = stage.ConfigSource(self._is_changed, self._load, self.settings.kafka)
        self.running = self._thread.submit(stage.run, self.stage, source, feeds=only)
        until(lambda: self.stage.health.ready or self.running.done(), interval=0.01)
        self.assign()

    def reload(self, tables):
        """Change the config. It does not wait for the producer."""
        self.tables = tables
        self._changed.set()

    def _is_changed(self):
        if is_changed := self._changed.is_set():
            self._changed.clear()
        return is_changed

    def _load(self):
        return replace(self.settings, feeds=self.tables)

    def assign(self):
        """Read every raw partition that there is."""
        partitions = {
            (self.settings.kafka.topic_prefix + topic, stream)
            for topic, count in Cluster(self.settings).partition_counts().items()
            if topics.is_raw(topic)
            for stream in range(count)
        }
        self._consumer.incremental_assign(
            [TopicPartition(*partition, OFFSET_BEGINNING) for partition in partitions - self._assigned]
        )
        self._assigned |= partitions

    def stop(self):
        running, self.running = self.running, None
        if running:
            self.stage.stop.set()
            running.result()

    def close(self):
        try:
            self.stop()
        finally:
            self._consumer.close()
            self._thread.shutdown()

    @property
    def streams(self):
        """The feed, number and privacy of each."""
        return [
            (name, shard.stream, shard.private)
            for name, table in self.tables.items()
            for shard in feed_settings(name, table).shards()
        ]

    def connections(self, feed, stream=0, private=False):
        return self._connections[feed, stream, private]

    def latest(self, feed, stream=0, private=False):
        return self.connections(feed, stream, private)[-1]

    def decoded(self, topic, feed, stream=0):
        """The messages that a processor makes of the stream so far."""
        session = Session.new(Source(feed, self.latest(feed, stream).type, stream))
        for connection in self.connections(feed, stream):
            for record in connection:
                session.process(record)
        messages, _ = session.out.take()
        return [avro.current(topic).read(body) for name, _, body in messages if name == topic]

    def until(self, condition):
        """Read the raw topics until the condition holds."""

        def holds():
            if self.running and self.running.done():
                self.running.result()
            self._read()
            try:
                return condition()
            except IndexError:  # it looks at a record that is not there yet
                return False

        holds.__qualname__ = f"line {condition.__code__.co_firstlineno} of {condition.__qualname__}"
        return until(holds, interval=0.02)

    def until_synced(self, connections=1, streams=None):
        """Until each stream has had that many connections, and the latest has all its books."""
        streams = streams or self.streams
        self.until(
            lambda: all(len(self.connections(*key)) >= connections and self._is_up(*key) for key in streams)
        )

    def until_drained(self):
        cluster = Cluster(self.settings)
        ends = [
            cluster.end_offset(topics.raw(feed, private), stream) for feed, stream, private in self.streams
        ]
        self.until(lambda: len(self.messages) >= sum(ends))

    def send_control(self, feed, action, symbols=(), stream=0, ts_recv=None, reason="a test"):
        """Send a request as a processor does, by default caused by the stream's latest record."""
        ts_recv = ts_recv or self.latest(feed, stream)[-1].ts_recv
        self.send(topics.CONTROL, Request(feed, stream, action, list(symbols), ts_recv, reason).encode())

    def send(self, topic, message):
        self._requests.produce(self.settings.kafka.topic_prefix + topic, message, partition=0)
        assert self._requests.flush(60) == 0

    def _is_up(self, feed, stream, private):
        connection = self.latest(feed, stream, private)
        return connection.is_synced and (not private or connection.frames(b'"OK"'))

    def _read(self):
        for message in self._consumer.consume(10_000, timeout=0):
            if message.error():
                continue
            self.messages.append(message.value())
            source, records = raw.unpack(message.value())
            assert message.topic().endswith(topics.of_source(source))
            assert message.partition() == source.stream
            for record in records:
                if record.kind == "silence":
                    if record.payload:
                        self.latest(source.feed, source.stream, source.private).silences.append(record)
                elif whole := raw.join(self._chunks[source], record):
                    self._check_and_add(source, whole)

    def _check_and_add(self, source, record):
        """Checks what must hold of every record, in every test."""
        connections = self._connections[source.feed, source.stream, source.private]
        if connections:
            assert record.ts_recv >= connections[-1][-1].ts_recv + 2
        if record.kind == "open":
            assert record.connection == record.ts_recv
            connections.append(RecordedConnection(source.type))
        else:
            assert connections[-1].reason is None
            assert record.connection == connections[-1][0].ts_recv
        assert record.n == len(connections[-1])
        connections[-1].add(record)
