"""What producers do when Kafka or the clock misbehaves."""

import signal
import time
from contextlib import contextmanager
from itertools import pairwise

import pytest
from confluent_kafka.admin import NewTopic

from depthline.config.limits import MIB
from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster
from depthline.producers import clock, raw_writer
from depthline.records import raw
from depthline.records.record import Record, Source
from depthline.runtime.errors import DepthlineError
from tests.support.waiting import until

TEN_MINUTES = 600 * 10**9


@contextmanager
def frozen(broker):
    broker.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        broker.process.send_signal(signal.SIGCONT)


def test_time_never_goes_back_across_a_clock_step_and_a_restart(rig, tables, monkeypatch, set_timing):
    """The rig checks each record's `ts_recv` against the one before."""
    set_timing(CLOCK_SETTLE_TIME=0)
    rig.start(tables)
    rig.until_synced()
    monkeypatch.setattr(clock, "system_ns", lambda: time.time_ns() - TEN_MINUTES)
    stepped = time.time_ns()
    rig.until(lambda: all(rig.latest(*key)[-1].ts_recv > stepped for key in rig.streams))
    rig.stop()
    late_silence = Record(rig.latest("sodex")[0].ts_recv + 1, "silence")
    rig.send(topics.raw("sodex"), *raw.pack(Source("sodex", "sodex"), [late_silence]))

    rig.start(tables)
    rig.until_synced(connections=2)


def test_times_are_utc_in_any_time_zone(rig, tables, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Asia/Tokyo")
        time.tzset()
        before = time.time_ns()
        rig.start(tables)
        rig.until_synced()
    time.tzset()
    assert all(before < record.ts_recv < time.time_ns() for key in rig.streams for record in rig.latest(*key))


def test_a_pause_of_the_broker_that_fits_the_buffer_loses_nothing(rig, tables, venues, broker):
    rig.start({"hydromancer": tables["hydromancer"]})
    rig.until_synced()
    with frozen(broker):
        height = venues.market.height + 10
        until(lambda: venues.market.height > height)
    rig.until(lambda: int(rig.latest("hydromancer").frames()[-1].split(b'"cursor":"')[1][:9]) > height)
    assert len(rig.connections("hydromancer")) == 1  # and the rig has seen no hole in `n`


def test_a_frozen_broker_bounds_memory_and_the_loss_shows_as_a_reconnect(
    rig, tables, venues, broker, monkeypatch, caplog
):
    monkeypatch.setattr(raw_writer, "BUFFER_BYTES", 2 * MIB)
    rig.start(tables)
    rig.until_synced()
    with frozen(broker):

        def is_cut_off_by_a_flood():
            for venue in venues.all:
                venue.send_oversized_frame(MIB // 4)
            return not any(venue.clients for venue in venues.all)

        until(is_cut_off_by_a_flood)
        assert rig.stage.health.alive
    assert "not taken by Kafka: it is away or too slow, and the buffer is full" in caplog.text

    rig.until_synced(connections=2)
    for key in rig.streams:  # all that was held in memory has now arrived
        assert sum(map(len, rig.connections(*key)[0].frames(b"x" * 1000))) <= 2 * MIB
    # No `close`: the books are down from the last record that got through.
    assert {rig.connections(*key)[0].reason for key in rig.streams} == {None}
    assert not venues.hydromancer.resumes


@pytest.mark.slow
def test_a_frozen_broker_ends_readiness_and_a_stop_then_fails_with_the_count(
    rig, tables, broker, caplog, set_timing
):
    rig.start(tables)
    rig.until_synced()
    set_timing(STALL_TIMEOUT=2)
    with frozen(broker):
        until(lambda: "is not accepting records" in caplog.text and not rig.stage.health.ready)
    until(lambda: rig.stage.health.ready)
    with frozen(broker):
        until(lambda: not rig.stage.health.ready)
        with pytest.raises(
            DepthlineError, match=r"did not acknowledge the last [1-9][\d,]* raw messages.*sodex: [1-9]"
        ):
            rig.stop()


def test_a_topic_that_will_never_take_the_records_ends_the_producer_in_one_line(rig, tables, settings):
    topic = NewTopic(settings.kafka.topic_prefix + "raw.sodex", 1, config={"max.message.bytes": "400"})
    admin = clients.admin(settings.kafka)
    admin.create_topics([topic])[topic.topic].result()
    rig.start({"sodex": tables["sodex"]})
    until(rig.running.done)
    with pytest.raises(DepthlineError, match=r"^Kafka refuses to write to .*raw.sodex: .*max.message.bytes"):
        rig.stop()


@pytest.mark.slow
def test_a_reload_waits_for_a_frozen_broker_and_holds_up_no_stream(rig, tables, venues, broker, caplog):
    rig.start({"sodex": tables["sodex"]})
    rig.until_synced()
    with frozen(broker):
        rig.reload({"sodex": tables["sodex"], "new": tables["hydromancer"]})
        until(lambda: "config not reloaded: cannot reach Kafka" in caplog.text)
    until(lambda: venues.hydromancer.clients)
    rig.until_synced(streams=[("sodex", 0, False)])
    (connection,) = rig.connections("sodex")
    assert max(later.ts_recv - earlier.ts_recv for earlier, later in pairwise(connection)) < 4 * 10**9


@pytest.mark.slow
def test_a_restart_of_the_broker_loses_nothing(rig, tables, broker):
    rig.start(tables)
    rig.until_synced()
    broker.stop()
    broker.start()
    back = time.time_ns()
    rig.until(lambda: all(rig.latest(*key)[-1].ts_recv > back for key in rig.streams))
    assert all(len(rig.connections(*key)) == 1 for key in rig.streams)


@pytest.mark.slow
def test_a_deleted_raw_topic_is_recreated_and_starts_with_an_open(rig, tables, settings):
    rig.start({"sodex": tables["sodex"]})
    rig.until_synced()
    cluster = Cluster(settings)
    before = cluster.topic_ids(["raw.sodex"])
    cluster.delete(["raw.sodex"])
    until(lambda: "raw.sodex" not in cluster.partition_counts() or cluster.topic_ids(["raw.sodex"]) != before)
    until(lambda: "raw.sodex" in cluster.partition_counts())
    rig.until_synced(connections=2)
