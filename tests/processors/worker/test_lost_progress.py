"""Output with no progress beside it is told from a new partition, on the real broker."""

import asyncio

import pytest
from confluent_kafka import OFFSET_END, TopicPartition
from confluent_kafka.admin import NewTopic
from msgspec import json
from msgspec.structs import replace
from prometheus_client import REGISTRY

from depthline.config.settings import ProcessorSettings
from depthline.kafka import clients, topics
from depthline.processors.worker import watermark
from depthline.records.record import Source
from tests.processors.worker.rig import START, Worker, record, until

pytestmark = pytest.mark.slow


@pytest.fixture
def losses():
    """How many have been counted during the test."""

    def total():
        return REGISTRY.get_sample_value("depthline_progress_lost_total", {"feed": "feed"}) or 0

    before = total()
    return lambda: total() - before


@pytest.fixture
async def worker(settings):
    """Stopped, after three live diffs."""
    # As someone might create it by hand: Kafka truncates only a topic that has retention.
    config = {"cleanup.policy": "compact,delete"}
    admin = clients.admin(settings.kafka)
    wait(admin.create_topics([NewTopic(settings.kafka.topic_prefix + topics.PROGRESS, 1, config=config)]))
    worker = Worker(settings, start=False)
    worker.admin, worker.prefix = admin, settings.kafka.topic_prefix
    worker.publish(range(4))
    await worker.run_to_end()
    return worker


def wait(replies):
    for reply in replies.values():
        reply.result()


def overwrite(worker, value):
    worker.producer.produce(worker.prefix + topics.PROGRESS, value, b"raw.feed.0")
    worker.producer.flush()


def deleted(worker):
    worker.cluster.delete([topics.PROGRESS])


def truncated(worker):
    wait(worker.admin.delete_records([TopicPartition(worker.prefix + topics.PROGRESS, 0, OFFSET_END)]))


def tombstone(worker):
    overwrite(worker, None)


def rolled_back(worker):
    overwrite(worker, json.encode(replace(worker.progress(), offset=2, checkpoint=None)))


def no_checkpoints(worker):
    worker.cluster.delete([topics.CHECKPOINTS])


def no_watermark(worker):
    """As an earlier release leaves a partition."""
    wait(worker.admin.delete_consumer_groups([worker.prefix + watermark.GROUP]))


def assert_nothing_twice(worker):
    places = [(diff["symbol"], diff["run"], diff["seq"]) for diff in worker.output(topics.BOOK_DIFFS)]
    assert places == sorted(set(places))


@pytest.mark.parametrize(
    "faults",
    [
        [deleted],
        [truncated],
        [tombstone],
        [rolled_back],
        [deleted, no_checkpoints],
        [deleted, no_watermark],
    ],
    ids=lambda faults: "-".join(fault.__name__ for fault in faults),
)
async def test_a_new_run_starts_at_the_raw_topic_s_end_and_says_so_once(worker, losses, caplog, faults):
    for fault in faults:
        fault(worker)
    worker.publish([4])
    await worker.run_to_end()
    worker.publish([5, 6])
    await worker.run_to_end()

    assert (losses(), worker.heights()) == (1, [1, 2, 3])
    assert "a new run starts at the raw topic's end, offset 5" in caplog.text
    assert_nothing_twice(worker)
    status = worker.output(topics.BOOK_STATUS)[-1]
    assert (status["run"], status["status"]) == (record(5).ts_recv, "syncing")
    assert status["reason"].startswith("state lost") or no_checkpoints in faults


async def test_each_loss_gives_a_higher_run_while_the_producer_is_away(worker):
    worker.settings = replace(worker.settings, processor=ProcessorSettings(silence_seconds=0.1))
    for fault in (no_checkpoints, no_checkpoints, deleted):
        fault(worker)
        worker.start()
        await until(lambda: worker.task.session and worker.task.session.partition.session.out.run)
        await worker.finish()
    assert_nothing_twice(worker)
    assert len({status["run"] for status in worker.output(topics.BOOK_STATUS)}) == 4


@pytest.mark.parametrize("source", [Source("other", "sodex"), Source("feed", "sodex", 1)], ids=str)
async def test_a_new_feed_or_stream_is_read_from_its_start_beside_one_that_has_output(worker, losses, source):
    new = Worker(worker.settings, source)
    await until(lambda: new.task.session)
    new.task.future.cancel()  # an owner that dies before its first commit
    await asyncio.wait([new.task.future])
    new.publish(range(3), "ETH-USD")
    await new.run_to_end()
    assert (losses(), new.heights("ETH-USD")) == (0, [1, 2])


async def test_a_raw_topic_is_read_again_if_all_that_came_of_it_is_deleted(worker, losses):
    worker.cluster.delete([*topics.OUTPUTS, topics.PROGRESS, topics.CHECKPOINTS])
    await worker.run_to_end()
    assert (losses(), worker.heights()) == (0, [1, 2, 3])


async def test_an_upgrade_leaves_no_gap_and_is_guarded_from_its_first_commit(worker, losses):
    no_watermark(worker)
    worker.publish([4])
    await worker.run_to_end()
    assert (losses(), worker.heights()) == (0, [1, 2, 3, 4])
    assert {diff["run"] for diff in worker.output(topics.BOOK_DIFFS)} == {START}

    worker.cluster.delete([topics.PROGRESS, topics.CHECKPOINTS])
    await worker.run_to_end()
    assert (losses(), worker.heights()) == (1, [1, 2, 3, 4])
