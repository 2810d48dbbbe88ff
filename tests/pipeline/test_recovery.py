"""Processors die, freeze and lose their state. The output is an undisturbed run's, or says it is not."""

import json
import re
import signal
import time
from pathlib import Path

import msgspec
import pytest
from confluent_kafka import TopicPartition
from msgspec.structs import replace

from depthline import subscribe
from depthline.config.settings import ProcessorSettings
from depthline.kafka import clients, topics
from depthline.local.backlog import Backlog
from depthline.processors.worker import writer
from depthline.records import raw
from depthline.records.record import Record, Source
from depthline.records.times import SECOND
from depthline.simulator import Shape
from tests.chaos import checks
from tests.processors.frames import sodex_frame
from tests.support.pipelines import fetch, metric

RUNBOOK = Path(__file__).parents[2] / "docs" / "runbook.md"
SMALL = Shape(symbols=("BTC", "ETH"), orders=300, diffs_per_block=12, blocks_per_second=8)


def progress_of(pipeline, name="raw.l4-updates.0"):
    return writer.read_progress(pipeline.settings, pipeline.cluster, name)


def write_progress(pipeline, progress, checkpoint=b""):
    """As an earlier owner might have left it."""
    own = writer.TransactionalWriter(pipeline.settings, pipeline.cluster, {}, "raw.l4-updates", 0)
    own.fence()
    if checkpoint:
        reference = own.write_checkpoint(writer.compress(checkpoint), progress.offset, None)
        progress = msgspec.structs.replace(progress, checkpoint=reference)
    own.commit(progress)
    own.abort_and_close()


def flows(pipeline):
    """Waits until every partition has been processed further."""
    names = [f"raw.{feed}.0" for feed in pipeline.settings.feeds]
    ends = [pipeline.cluster.end_offset(name[:-2], 0) for name in names]
    pipeline.until(
        lambda: all(
            (p := progress_of(pipeline, n)) and p.offset > end for n, end in zip(names, ends, strict=True)
        )
    )


@pytest.mark.slow
def test_killed_added_and_frozen_processors_give_the_output_of_an_undisturbed_run(pipeline, settings):
    often = replace(settings, processor=ProcessorSettings(checkpoint_seconds=1, silence_seconds=0))
    running = pipeline(["l4-updates", "hydromancer"], settings=often, shape=SMALL)
    running.assert_converges()
    (first,) = running.stages.of("process")
    (second,) = running.start("process")
    running.until(lambda: metric(second, "depthline_books", status="live"))

    first.process.send_signal(signal.SIGSTOP)
    running.until(lambda: metric(second, "depthline_books", status="live") == 4)
    first.process.send_signal(signal.SIGCONT)
    running.until(lambda: metric(second, "depthline_books") == 2 and fetch(first, "/readyz"))
    flows(running)

    running.kill(second)
    flows(running)
    assert metric(first, "depthline_recoveries_total", source="lost") == 0
    running.assert_converges()
    assert checks.of_finished_run(running) == []
    assert not running.rows(
        "SELECT * FROM book_status WHERE reason LIKE 'state lost%' OR reason LIKE 'hole%'"
    )


@pytest.mark.slow
def test_without_a_usable_checkpoint_books_say_so_and_recover_from_a_fresh_snapshot(pipeline):
    running = pipeline(["l4-updates"], shape=SMALL)
    admin = clients.admin(running.settings.kafka)
    raw_topic = running.settings.kafka.topic_prefix + "raw.l4-updates"

    def missing():
        running.cluster.delete([topics.CHECKPOINTS])

    def damaged():
        write_progress(running, progress_of(running), b"\x02 not a checkpoint")

    def older_than_retention():
        offset = progress_of(running).offset + 3
        running.until(lambda: running.cluster.end_offset("raw.l4-updates", 0) > offset)
        for reply in admin.delete_records([TopicPartition(raw_topic, 0, offset)]).values():
            reply.result()

    running.assert_converges()
    for count, lose_checkpoint in enumerate((missing, damaged, older_than_retention), 1):
        # A busy stream resends snapshots, and one as the first record would make the books live at once.
        assert running.pause_until_right() == []
        running.stages.stop(*running.stages.of("process"))
        lose_checkpoint()
        running.start("process")
        running.until(
            lambda n=count: running.statuses("l4-updates", "BTC").count(("syncing", "state lost")) == n
        )
        running.assert_converges()
        running.await_new_rows()
    assert checks.holes_and_repeats(running) == []


@pytest.mark.slow
def test_a_raw_topic_that_is_created_again_is_read_from_its_start(pipeline):
    running = pipeline(["sodex"], shape=SMALL)
    running.assert_converges()
    old_id = running.cluster.topic_ids(["raw.sodex"])["raw.sodex"]
    running.cluster.delete(["raw.sodex"])
    running.until(lambda: progress_of(running, "raw.sodex.0").topic_id != old_id)
    running.assert_converges()
    assert checks.holes_and_repeats(running) == []


@pytest.mark.slow
def test_progress_that_is_deleted_under_a_processor_gives_a_new_run_and_nothing_twice(pipeline):
    running = pipeline(["sodex"], shape=SMALL)
    running.assert_converges()
    (processor,) = running.stages.of("process")
    assert 'depthline_progress_lost_total{feed="sodex"} 0' in fetch(processor, "/metrics")
    for count, deleted in enumerate(([topics.PROGRESS], [topics.PROGRESS, topics.CHECKPOINTS]), 1):
        running.cluster.delete(deleted)
        running.until(lambda n=count: metric(processor, "depthline_progress_lost_total", feed="sodex") == n)
        flows(running)
        running.assert_converges()
    assert checks.holes_and_repeats(running) == []


@pytest.mark.slow
def test_the_runbook_s_remedy_for_records_from_the_future(pipeline):
    running = pipeline(["sodex"], stages=("process", "sink"), shape=SMALL)
    kafka, future = running.settings.kafka, time.time_ns() + 5 * 365 * 86_400 * SECOND
    snapshot = json.dumps(sodex_frame("snapshot", 1, [["100", "1"]])).encode()
    records = [
        Record(future, "open", b"{}", "", future, 0),
        Record(future + 9, "frame", snapshot, "", future, 1),
    ]
    running.cluster.ensure_topics(["raw.sodex"])
    producer = clients.producer(kafka)
    producer.produce(
        kafka.topic_prefix + "raw.sodex", *raw.pack(Source("sodex", "sodex"), records), partition=0
    )
    producer.flush()
    running.until(lambda: running.statuses("sodex", "BTC-USD"))

    with subscribe(kafka, feed="sodex", symbols=["BTC-USD"]) as books:
        assert next(books).ts_recv > future
        running.until(lambda: ("down", "silence") in running.statuses("sodex", "BTC-USD"))
        running.until(Backlog(running.settings).is_empty)
        running.cluster.delete(["raw.sodex"])
        tables, statement = re.search(
            r'for table in (.*); do\n +depthline sql "(.*)"', RUNBOOK.read_text().replace("\\\n", "")
        ).groups()
        assert tables.split() == [*map(topics.table_name, topics.OUTPUTS)]
        for table in tables.split():
            running.db.command(statement.replace("$table", table).replace("hydromancer", "sodex"))
        running.start("produce")
        running.assert_converges()
        assert next(book for book in books if book.status == "live" and book.ts_recv < future).bids

    running.stages.stop(*running.stages.of("process"))
    running.start("process")
    flows(running)
    running.assert_converges()
    assert progress_of(running, "raw.sodex.0").ts_last < time.time_ns()
    assert running.rows("SELECT count() FROM book_diffs WHERE ts_recv > now() + 60") == [(0,)]


def test_poison_on_a_raw_topic_is_set_aside_and_counted_and_the_books_stay_live(pipeline):
    running = pipeline(["sodex"], shape=SMALL)
    running.assert_converges()
    producer = clients.producer(running.settings.kafka)
    for poison in (None, b"", b"\xc3\x01" + bytes(8), *[b"garbage"] * 97):
        producer.produce(running.settings.kafka.topic_prefix + "raw.sodex", poison, partition=0)
    producer.flush()
    running.until(lambda: running.rows("SELECT count() FROM dead_letters") == [(100,)])
    running.assert_converges()
    (processor,) = running.stages.of("process")
    assert metric(processor, "depthline_dead_letters_total", stage="processor", feed="sodex") == 100
    assert ("syncing", "hole") not in running.statuses("sodex", "BTC-USD")


@pytest.mark.slow
def test_new_listings_and_added_connections_need_no_restart_of_the_processor(pipeline):
    running = pipeline(
        {"hydromancer": {"symbols": []}, "l4-updates": {"symbols": []}, "sodex": {}}, shape=SMALL
    )
    running.until(lambda: len(running.rows("SELECT DISTINCT feed, symbol FROM book_diffs")) == 6)
    running.venues.add_listing("NEW")
    running.stages.stop(*running.stages.of("produce"))
    running.settings.feeds["sodex"] |= {"connections": 2}
    running.start("produce")
    for feed in ("hydromancer", "l4-updates"):
        running.settings.feeds[feed]["symbols"] = ["BTC", "ETH", "NEW", "NEWER"]
    running.until(lambda: running.cluster.partition_counts()["raw.sodex"] == 2)
    running.until(lambda: running.statuses("l4-updates", "NEW")[-1:] == [("live", "snapshot")])
    running.venues.add_listing("NEWER")
    running.assert_converges()
    assert checks.holes_and_repeats(running) == []


@pytest.mark.slow
def test_a_quarter_of_a_million_orders_pass_whole_through_every_topic_and_a_killed_processor(pipeline):
    shape = Shape(
        symbols=("BTC",), orders=250_000, diffs_per_block=20, blocks_per_second=4, jumps_per_block=0
    )
    running = pipeline(["l4-updates"], shape=shape)
    running.until(
        lambda: progress_of(running) if topics.PROGRESS in running.cluster.partition_counts() else None
    )
    running.kill(*running.stages.of("process"))  # about when the snapshot's parts are on their way
    running.start("process")
    running.until(lambda: running.statuses("l4-updates", "BTC")[-1:] == [("live", "snapshot")])
    running.stages.stop(*running.stages.of("process"))
    assert progress_of(running).checkpoint.chunks > 3
    (processor,) = running.start("process")
    flows(running)
    assert metric(processor, "depthline_recoveries_total", source="checkpoint") >= 1
    running.assert_converges()

    chunks = [record for record in running.records("l4-updates") if record.chunks > 1]
    assert sum(len(record.payload) for record in chunks) > 19_000_000
    assert checks.of_finished_run(running) == []


@pytest.mark.slow
def test_a_venue_s_silence_is_told_from_the_producer_s_in_sql(pipeline):
    running = pipeline(["sodex"], shape=Shape(symbols=("BTC",), orders=100, diffs_per_block=8))
    gaps = "gaps(feed = 'sodex', symbol = 'BTC-USD', start = now() - 600, end = now() + 1)"

    def causes():
        return [reason.partition(":")[0] for (reason,) in running.rows(f"SELECT reason FROM {gaps}")]

    running.assert_converges()
    running.venues.sodex.go_silent()
    running.until(lambda: "venue silent" in causes())
    running.assert_converges()
    running.kill(*running.stages.of("produce"))
    running.until(lambda: causes()[-1] == "silence")
