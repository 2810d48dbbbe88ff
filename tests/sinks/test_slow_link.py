"""Inserts over a slow link, or through a proxy that limits their size."""

from random import Random

import pytest
from msgspec.structs import replace

from depthline.kafka import topics
from depthline.records import avro
from depthline.runtime.errors import DepthlineError
from depthline.runtime.health import Health
from depthline.runtime.stage import Stage
from depthline.sinks import consumer, loader
from depthline.sinks import stage as sink
from depthline.sinks.inserter import Inserter, InsertSize
from tests.sinks.outputs import SAMPLES, level_change
from tests.support.waiting import until

KIB = 1024
LETTERS = avro.current(topics.DEAD_LETTERS)


def letters(count, size):
    """Messages that do not compress."""
    sample, noise = SAMPLES[topics.DEAD_LETTERS], Random(1).randbytes
    return [LETTERS.write(sample | {"offset": n, "payload": noise(size)}) for n in range(count)]


def stored(db):
    return [offset for (offset,) in db.query("SELECT offset FROM dead_letters ORDER BY offset").result_rows]


@pytest.fixture
def inserter(settings, clickhouse, relay):
    return Inserter(Stage(replace(settings, clickhouse=replace(clickhouse, url=relay.url))))


def test_inserts_are_compressed(inserter, relay, db):
    schema = avro.current(topics.BOOK_DIFFS)
    bodies = [schema.write(level_change(number, 5)) for number in range(1_000)]
    assert not inserter.insert(schema, bodies)
    assert relay.inserts[-1] < sum(map(len, bodies)) / 4
    assert db.command("SELECT count() FROM book_diffs") == 5_000


def test_a_server_that_ignores_content_encoding_gets_plain_inserts(request, relay, db):
    relay.hides_encoding = True
    assert not request.getfixturevalue("inserter").insert(LETTERS, letters(3, KIB))
    assert stored(db) == [0, 1, 2]


def test_inserts_shrink_to_a_proxys_limit_and_grow_back_without_it(inserter, relay, db):
    bodies = letters(100, 10 * KIB)
    relay.max_insert_bytes = 200 * KIB
    assert not inserter.insert(LETTERS, bodies)
    assert stored(db) == list(range(100))

    relay.inserts.clear()
    assert not inserter.insert(LETTERS, bodies[:30])
    assert max(relay.inserts) <= 200 * KIB

    relay.max_insert_bytes = None
    until(lambda: not inserter.insert(LETTERS, bodies) and relay.inserts[-1] > 1_000 * KIB, interval=0)
    assert stored(db) == list(range(100))

    relay.max_insert_bytes = 5 * KIB
    with pytest.raises(DepthlineError, match=r"413.*accept requests of at least 1 MiB"):
        inserter.insert(LETTERS, bodies[:2])


def test_only_quick_inserts_near_the_limit_raise_it():
    size = InsertSize()
    size.failed(200 * KIB)
    for _ in range(10):
        size.succeeded(100 * KIB, loader.UPLOAD_SECONDS / 2)
        size.succeeded(10 * KIB, 0)
    assert size.limit == 100 * KIB
    for _ in range(100):
        size.succeeded(size.limit, 0)
    assert size.limit == InsertSize.MAX


@pytest.mark.slow
def test_an_upload_may_take_longer_than_a_connection_may(inserter, relay, db):
    relay.upload_bytes_per_second = 1_500 * KIB
    relay.inserts.clear()
    assert not inserter.insert(LETTERS, letters(150, 100 * KIB))
    assert len(relay.inserts) == 1
    assert stored(db) == list(range(150))


@pytest.mark.slow
def test_an_insert_that_times_out_is_sent_in_smaller_parts_and_nothing_is_doubled(
    monkeypatch, request, relay, db
):
    monkeypatch.setattr(loader, "UPLOAD_SECONDS", 1)
    inserter = request.getfixturevalue("inserter")
    db.command("SYSTEM STOP MERGES stored_dead_letters")
    # It fits in the sockets' buffers, so it still arrives after the sink has given up on it.
    relay.upload_bytes_per_second = 50 * KIB
    relay.inserts.clear()

    assert not inserter.insert(LETTERS, letters(60, KIB))

    assert relay.inserts[0] > 60 * KIB > 40 * KIB > relay.inserts[-1]
    until(lambda: db.command("SELECT count() FROM stored_dead_letters") >= 120)
    assert stored(db) == list(range(60))


@pytest.mark.slow
def test_a_sink_stays_healthy_and_in_its_group_while_an_insert_hangs(rig, relay, monkeypatch, caplog):
    monkeypatch.setitem(consumer._PREFETCH, "max.poll.interval.ms", 6_000)
    monkeypatch.setattr(sink, "_KEEP_ALIVE_SECONDS", 0.2)
    monkeypatch.setattr(loader, "UPLOAD_SECONDS", 8)
    caplog.set_level("INFO", "depthline")
    rig.settings = replace(rig.settings, sink=replace(rig.settings.sink, batch_messages=10))

    def has_timed_out():
        assert stage.health.alive
        return "cannot insert" in caplog.text

    with rig.sink(Health(stall_seconds=5)) as stage:
        until(lambda: stage.health.ready)
        relay.withholds_replies = True
        # Most are fetched ahead, and dropped by the pause. The second partition's before any is read.
        rig.send_changes(1, 50, partition=0)
        rig.send_changes(51, 100, partition=1)
        until(has_timed_out)
        assert not stage.health.ready
        relay.withholds_replies = False
        until(lambda: rig.committed() == 50 and stage.health.ready)
        until(lambda: rig.stored() == list(range(1, 101)))

    assert caplog.text.count(f"assigned {2 * len(topics.OUTPUTS)} partitions") == 1
