"""The transactions of one raw partition, on the real broker."""

from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest
from confluent_kafka import KafkaException

from depthline.kafka import topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.reader import PartitionReader
from depthline.processors.checkpoint.codec import Unusable
from depthline.processors.worker.writer import Progress, TransactionalWriter, compress
from depthline.runtime.errors import DepthlineError


@pytest.fixture
def cluster(settings):
    cluster = Cluster(settings)
    cluster.ensure_topics([topics.CONTROL, topics.PROGRESS, topics.CHECKPOINTS])
    return cluster


@pytest.fixture
def owner(settings, cluster):
    def take_over(number=0):
        writer = TransactionalWriter(settings, cluster, {topics.CONTROL: b""}, "raw.feed", number)
        writer.fence()
        return writer

    return take_over


def committed(settings, cluster):
    with PartitionReader(settings.kafka, topics.CONTROL) as reader:
        return [message.value() for message in reader.read(0, cluster.end_offset(topics.CONTROL, 0))]


def test_an_owner_that_dies_between_two_parts_leaves_neither_output_nor_checkpoint(settings, cluster, owner):
    old, good, half_written = owner(), Random(1).randbytes(1_500_000), Random(2).randbytes(1_500_000)
    checkpoint = old.write_checkpoint(compress(good), 1, None)
    old.send([(topics.CONTROL, b"key", b"committed")])
    old.commit(Progress("id", 1, checkpoint))
    old.send([(topics.CONTROL, b"key", b"part 1 of 2")])
    abandoned = old.write_checkpoint(compress(half_written), 2, checkpoint)
    old._producer.flush()

    new = owner()
    with pytest.raises(KafkaException):
        old.commit(Progress("id", 2, abandoned))
    assert committed(settings, cluster) == [b"committed"]
    assert new.read_progress() == Progress("id", 1, checkpoint)
    assert (checkpoint.chunks, new.read_checkpoint(checkpoint)) == (3, good)
    with pytest.raises(Unusable):
        new.read_checkpoint(abandoned)


def test_progress_is_read_past_another_partition_s_open_transaction(settings, owner):
    other, ours = owner(1), owner(0)
    ours.commit(Progress("id", 1, None))
    other._producer.produce(settings.kafka.topic_prefix + topics.PROGRESS, b"open", b"another")
    other._producer.flush()
    ours.commit(Progress("id", 2, None))
    with ThreadPoolExecutor() as thread:
        reading = thread.submit(owner(0).read_progress)
        with pytest.raises(TimeoutError):
            reading.result(timeout=1)
        owner(1)
        assert reading.result().offset == 2


def test_progress_is_found_far_behind_that_of_busier_partitions(settings, owner):
    ours, other = owner(0), owner(1)
    ours.commit(Progress("id", 7, None))
    for _ in range(20_000):
        other._producer.produce(settings.kafka.topic_prefix + topics.PROGRESS, b"{}", b"another")
    other.commit(Progress("id", 1, None))
    assert (ours.read_progress().offset, owner(2).read_progress()) == (7, None)


@pytest.mark.parametrize("later_fields", [b"", b', "version": 2, "added": []'])
def test_version_1_progress_is_read_and_nonsense_is_never_taken_for_none(settings, owner, later_fields):
    def write(value):
        writer._producer.produce(settings.kafka.topic_prefix + topics.PROGRESS, value, b"raw.feed.0")
        writer._producer.commit_transaction()
        writer._producer.begin_transaction()

    writer = owner()
    checkpoint = b'{"raw_offset": 3, "search_from": 0, "slot": 1, "chunks": 2, "crc32": 5}'
    write(
        b'{"topic_id": "id", "offset": 9, "checkpoint": %s, "symbols": ["BTC"]%s}'
        % (checkpoint, later_fields)
    )
    progress = writer.read_progress()
    assert (progress.offset, progress.checkpoint.raw_offset, progress.symbols) == (9, 3, ["BTC"])
    write(b"nonsense")
    with pytest.raises(DepthlineError, match=r"progress record of raw\.feed\.0"):
        writer.read_progress()
