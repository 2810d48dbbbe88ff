"""What becomes of `ts_recv` when this machine's clock, or a venue's, is wrong."""

import socket
import time
from email.utils import formatdate

import pytest
from prometheus_client import REGISTRY

from depthline.kafka import topics
from depthline.kafka.cluster import Cluster
from depthline.producers import clock
from depthline.records import raw
from depthline.records.record import Record, Source
from depthline.records.times import SECOND
from depthline.runtime.errors import DepthlineError
from tests.support.waiting import until

pytestmark = pytest.mark.slow

YEAR = 365 * 86_400 * SECOND


@pytest.fixture
def set_error(monkeypatch):
    """Return a function that puts the producer's system clock off by some ns. The venues' stays right."""
    return lambda error: monkeypatch.setattr(clock, "system_ns", lambda: time.time_ns() + error)


def jumps(feed):
    return REGISTRY.get_sample_value("depthline_clock_jumps_total", {"feed": feed, "clock": "producer"})


def until_records_after(rig, ts):
    rig.until(lambda: all(rig.latest(*key)[-1].ts_recv > ts for key in rig.streams))


def all_timestamps(rig):
    return [record.ts_recv for key in rig.streams for one in rig.connections(*key) for record in one]


@pytest.mark.parametrize(("error", "settle_time"), [(40 * SECOND, 60), (YEAR, 0)], ids=["brief", "refuted"])
def test_a_false_jump_leaves_no_trace(rig, tables, set_error, set_timing, caplog, error, settle_time):
    set_timing(CLOCK_SETTLE_TIME=settle_time)
    tables = {f"{feed}-{error}": table for feed, table in tables.items()}
    rig.start(tables)
    rig.until_synced()
    assert {jumps(feed) for feed in tables} == {0}
    for step in (error, 0):
        set_error(step)
        until_records_after(rig, time.time_ns() + SECOND)
    assert max(all_timestamps(rig)) < time.time_ns()
    assert {jumps(feed) for feed in tables} == {2}
    assert f"the system clock jumped by +{error / SECOND:,.1f} s" in caplog.text


def test_a_lasting_correction_is_followed(rig, tables, set_error, set_timing):
    set_timing(CLOCK_SETTLE_TIME=0.5)
    set_error(-600 * SECOND)
    rig.start(tables)
    rig.until_synced()
    assert max(all_timestamps(rig)) < time.time_ns() - 600 * SECOND
    set_error(0)
    until_records_after(rig, time.time_ns())


@pytest.mark.parametrize("error", [3 * YEAR, -50 * YEAR], ids=["future", "past"])
def test_a_boot_in_the_wrong_year_takes_the_venues_time(rig, tables, set_error, caplog, error):
    set_error(error)
    started = time.time_ns()
    rig.start(tables)
    rig.until_synced()
    assert all(started - 60 * SECOND < ts < time.time_ns() for ts in all_timestamps(rig))
    assert caplog.text.count("using the venue's until this machine's clock is set") == len(tables)


def test_a_boot_in_the_wrong_year_writes_nothing_while_the_venue_cannot_be_reached(
    rig, tables, settings, set_error, caplog
):
    cluster = Cluster(settings)
    cluster.ensure_topics([topics.raw("sodex")], 1)
    rig.send(topics.raw("sodex"), *raw.pack(Source("sodex", "sodex"), [Record(time.time_ns(), "tick")]))
    set_error(3 * YEAR)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        rig.start({"sodex": tables["sodex"] | {"url": f"ws://127.0.0.1:{closed.getsockname()[1]}/ws/perps"}})
        until(lambda: "cannot connect" in caplog.text)
        rig.stop()
    assert cluster.end_offset(topics.raw("sodex"), 0) == 1


def test_a_raw_topic_from_the_future_stops_the_feed(rig, tables, venues, settings):
    feeds = {feed: tables[feed] for feed in ("sodex", "l4-updates")}
    cluster = Cluster(settings)
    for feed, table in feeds.items():
        cluster.ensure_topics([topics.raw(feed)], 1)
        rig.send(
            topics.raw(feed), *raw.pack(Source(feed, table["type"]), [Record(time.time_ns() + YEAR, "tick")])
        )
    rig.start(feeds)
    until(rig.running.done)
    with pytest.raises(DepthlineError, match=r"wrong clock: .* far in the future.* docs/runbook.md; feed l4"):
        rig.stop()
    assert [cluster.end_offset(topics.raw(feed), 0) for feed in feeds] == [1, 1]


@pytest.mark.parametrize("is_restart", [False, True], ids=["reconnect", "restart"])
def test_block_times_that_jump_do_not_stop_collection(rig, tables, venues, is_restart):
    rig.start({feed: tables[feed] for feed in ("l4-updates", "l4-book")})
    rig.until_synced()
    venues.pause()
    venues.market.step_empty((time.time_ns() + YEAR) // 1_000_000)
    if is_restart:
        rig.stop()
        rig.start(rig.tables)
    else:
        venues.quicknode.disconnect()
    rig.until_synced(connections=2)
    assert max(all_timestamps(rig)) < time.time_ns()


def test_a_pause_that_uptime_missed_is_followed_once_the_venue_confirms_it(set_error):
    """As when a virtual machine is resumed after a day."""
    subject = clock.Clock("paused")
    subject.compare_with_date(formatdate(usegmt=True))
    set_error(day := 86_400 * SECOND)
    subject.compare_with_date(formatdate(time.time() + 86_400, usegmt=True))
    assert subject.now() == pytest.approx(time.time_ns() + day, abs=10 * SECOND)


@pytest.mark.parametrize("date", [None, "soon", "Thu, 01 Jan 1970 00:00:00 GMT", "1 Jan 99999 00:00:00 GMT"])
def test_a_date_that_makes_no_sense_is_ignored(date):
    subject = clock.Clock("senseless")
    subject.compare_with_date(date)
    assert not subject.is_confirmed


def test_a_venue_cannot_move_a_clock_that_it_has_confirmed():
    subject = clock.Clock("confirmed")
    subject.compare_with_date(formatdate(usegmt=True))
    subject.compare_with_date(formatdate(time.time() + YEAR / SECOND, usegmt=True))
    assert subject.now() <= time.time_ns()
