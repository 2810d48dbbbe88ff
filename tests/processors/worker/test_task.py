"""One partition's task on the real broker, with the test in the place of Faust's agent."""

import asyncio
import json

import pytest

from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.reader import PartitionReader
from depthline.processors.worker import session as sessions
from depthline.processors.worker.task import PartitionTask, WorkerContext
from depthline.processors.worker.writer import read_progress
from depthline.records import avro, raw
from depthline.records.record import Record, Source
from tests.processors.frames import sodex_frame

RAW = topics.raw("feed")
START = 4 * 10**18  # not in the past, so that output is sent at once and an abort has something to undo


def raw_message(n):
    """An open, a snapshot, and then updates that each give one diff."""
    frame = sodex_frame("snapshot" if n == 1 else "update", n, [["100", str(n)]])
    record = Record(
        START + 10 * n, "frame" if n else "open", json.dumps(frame if n else {}).encode(), "", START, n
    )
    return next(raw.pack(Source("feed", "sodex"), [record]))


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.02)


class Worker:
    def __init__(self, settings):
        self.settings, self.cluster = settings, Cluster(settings)
        self.producer = clients.producer(settings.kafka)
        headers = dict.fromkeys((*topics.OUTPUTS, topics.CONTROL), b"")
        context = WorkerContext(settings, self.cluster, headers, self.producer)
        context.is_member.set()
        self.task = PartitionTask(context, RAW, 0)
        self.fetches, fetch = [], self.task._fetch
        self.task._fetch = lambda *bounds: self.fetches.append(bounds) or fetch(*bounds)

    def publish(self, offsets):
        for n in offsets:
            self.producer.produce(self.settings.kafka.topic_prefix + RAW, raw_message(n), partition=0)
        self.producer.flush()

    async def deliver(self, offsets):
        for n in offsets:
            await self.task.process(n, raw_message(n))

    def committed_offset(self):
        progress = read_progress(self.settings, self.cluster, f"{RAW}.0")
        return progress and progress.offset

    def heights(self):
        """Of the committed live diffs. Blocks while a transaction is open."""
        diffs = []
        for number in range(self.settings.kafka.partitions):
            with PartitionReader(self.settings.kafka, topics.BOOK_DIFFS, number) as reader:
                messages = reader.read(0, self.cluster.end_offset(topics.BOOK_DIFFS, number))
                diffs += [avro.current(topics.BOOK_DIFFS).read(message.value()) for message in messages]
        return [diff["height"] for diff in diffs if diff["status"] == "live"]

    async def finish(self):
        self.task.hand_over()
        await self.task.future


@pytest.fixture
async def worker(settings):
    worker = Worker(settings)
    await until(lambda: worker.task.session)
    yield worker
    worker.task.future.cancel()


@pytest.fixture
def no_monitor(monkeypatch):
    """It would fetch whatever the test has published and not yet delivered."""
    monkeypatch.setattr(PartitionTask, "_monitor", lambda *_: asyncio.Event().wait())


async def test_a_full_transaction_makes_the_agent_wait_and_nothing_is_fetched_again(
    no_monitor, worker, monkeypatch
):
    monkeypatch.setattr(sessions, "_UNCOMMITTED_BYTES", 1)
    await worker.deliver(range(6))
    assert worker.committed_offset() >= 5  # each message had to wait for the commit of the one before
    await worker.finish()
    assert (worker.heights(), worker.fetches) == ([1, 2, 3, 4, 5], [])


async def test_only_the_offsets_that_faust_jumps_over_are_fetched_and_repeats_are_skipped(no_monitor, worker):
    worker.publish(range(8))
    await worker.deliver([0, 1, 5, 2, 5, 6, 7])
    await worker.finish()
    assert (worker.heights(), worker.fetches) == ([1, 2, 3, 4, 5, 6, 7], [(2, 5)])


async def test_messages_that_faust_never_delivers_are_fetched(worker):
    worker.publish(range(4))
    await until(lambda: worker.task.session.offset >= 4)
    await worker.finish()
    assert worker.heights() == [1, 2, 3]


@pytest.mark.parametrize("fault", ["exception", "panic"])
async def test_anything_that_is_raised_on_a_message_aborts_the_open_transaction(no_monitor, worker, fault):
    await worker.deliver(range(3))
    await until(lambda: worker.committed_offset() == 3)
    partition = worker.task.session.partition
    engine = partition.session.books.engine

    await worker.deliver([3])  # it does not yield, so its output is still uncommitted
    partition.process = lambda *_: engine.clear("never added") if fault == "panic" else 1 / 0
    await worker.deliver([4, 5])

    await asyncio.wait([worker.task.future])
    raised = type(worker.task.future.exception()).__name__
    assert raised == {"exception": "ZeroDivisionError", "panic": "PanicException"}[fault]
    assert (worker.committed_offset(), worker.heights()) == (3, [1, 2])
