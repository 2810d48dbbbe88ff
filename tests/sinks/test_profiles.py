"""Servers whose user may not change a setting, or lacks a right."""

from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
from msgspec.structs import replace

from depthline.config.secrets import Secret
from depthline.config.settings import Settings
from depthline.kafka import topics
from depthline.query import database
from depthline.records import avro
from depthline.runtime.errors import DepthlineError
from depthline.runtime.stage import Stage
from depthline.sinks import loader, preflight
from depthline.sinks import stage as sink
from depthline.sinks.inserter import Inserter
from depthline.sinks.migrations import migrate
from tests.sinks.outputs import SAMPLES, TS, level_change
from tests.sinks.relay import relay_to
from tests.support.engines import engine

DAY = 86_400 * 10**9
DIFFS = avro.current(topics.BOOK_DIFFS)
CONTRARY = {
    "async_insert": 1,
    "insert_deduplicate": 1,
    "deduplicate_insert": "enable",
    "deduplicate_blocks_in_dependent_materialized_views": 1,
    "input_format_null_as_default": 0,
    "max_partitions_per_insert_block": 20,
}
"""Each is the opposite of what an insert would like."""


def pinning(values, **ranges):
    settings = "".join(f"<{name}>{value}</{name}>" for name, value in values.items())
    constraints = "".join(f"<{name}>{ranges.get(name, '<const/>')}</{name}>" for name in values)
    return f"{settings}<constraints>{constraints}</constraints>"


def check_inserts(clickhouse):
    return preflight.checks(Settings(clickhouse=clickhouse))["inserts"]()


@pytest.fixture(scope="module")
def pinned(tmp_path_factory):
    profile = pinning(CONTRARY, insert_deduplicate="<min>1</min>")
    with engine(tmp_path_factory.mktemp("pinned"), profile=profile) as clickhouse:
        assert check_inserts(clickhouse) == "not tried until the database is migrated"
        migrate(clickhouse)
        assert check_inserts(clickhouse) == "every ingest table accepts an empty insert"
        with database.connect(clickhouse) as client:
            yield client


@pytest.mark.slow
def test_every_topic_is_stored_as_it_is_with_no_settings_pinned(pinned, db):
    order = SAMPLES[topics.ORDER_DIFFS]["rows"][0]
    nulls = {
        topics.TOP_OF_BOOK: {"bid": None},
        topics.VENUE_QUOTES: {"ask": None},
        topics.ORDER_DIFFS: {"rows": [order | {"detail": None}, order]},
    }
    for topic, sample in SAMPLES.items():
        schema = avro.current(topic)
        bodies = [schema.write(sample), b"\x01", schema.write(sample | {"feed": "b"} | nulls.get(topic, {}))]
        query = f"SELECT * FROM stored_{topics.table_name(topic)} WHERE feed != 'days' ORDER BY feed"
        for client in (pinned, db):
            assert [index for index, _ in loader.load(client, schema, bodies)] == [1]
        assert pinned.raw_query(query) == db.raw_query(query)
        assert db.raw_query(query).count(b"\n") == 2


@pytest.mark.slow
def test_a_batch_of_many_partitions_is_stored_once_and_again_after_it_is_deleted(pinned):
    changes = [level_change(n) | {"feed": "days", "ts_recv": TS - n * DAY} for n in range(1, 151)]
    # As a replicated table does by default.
    pinned.command("ALTER TABLE stored_book_diffs MODIFY SETTING non_replicated_deduplication_window = 1000")
    for _ in range(2):
        assert not list(loader.load(pinned, DIFFS, [*map(DIFFS.write, changes)]))
        stored = pinned.query("SELECT seq FROM stored_book_diffs WHERE feed = 'days' ORDER BY seq")
        assert list(stored.result_columns[0]) == list(range(1, 151))
        pinned.command("DELETE FROM stored_book_diffs WHERE feed = 'days'")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("server", "words"),
    [
        (
            {"profile": pinning({"async_insert": 1, "wait_for_async_insert": 0})},
            "pins async_insert = 1 and wait_for_async_insert = 0",
        ),
        (
            {"grants": ["GRANT ALL ON *.*", "REVOKE INSERT ON depthline.ingest_fills_v1"]},
            r"INSERT.* ON depthline\.ingest_fills_v1.*; grant clickhouse\.username",
        ),
    ],
)
def test_check_and_a_sink_name_what_would_stop_inserts(tmp_path, settings, server, words):
    with engine(tmp_path, **server) as clickhouse:
        migrate(clickhouse)
        with pytest.raises(DepthlineError, match=words):
            check_inserts(clickhouse)
        with pytest.raises(DepthlineError, match=words):
            sink.run(Stage(replace(settings, clickhouse=clickhouse)))


@pytest.mark.slow
def test_a_batch_that_needs_more_memory_than_the_user_has_is_stored_in_parts(tmp_path, caplog):
    caplog.set_level("INFO", "depthline")
    with engine(tmp_path, profile=pinning({"max_memory_usage": 40_000_000})) as clickhouse:
        migrate(clickhouse)
        body = DIFFS.write(level_change(1, rows=1_000) | {"symbol": "000"})
        bodies = [body.replace(b"\x06000", b"\x06%03d" % number) for number in range(600)]
        assert not Inserter(Stage(Settings(clickhouse=clickhouse))).insert(DIFFS, bodies)
        with database.connect(clickhouse) as client:
            assert client.command("SELECT uniqExact(symbol) FROM stored_book_diffs") == 600
    assert "inserts are limited to" in caplog.text


@pytest.mark.slow
def test_a_rotated_password_is_read_from_its_file_and_a_wrong_one_ends_the_sink(tmp_path):
    file, body = tmp_path / "password", DIFFS.write(level_change(1))
    with ExitStack() as stack:
        with engine(tmp_path) as first:
            migrate(first)
            relay = stack.enter_context(relay_to(first.url))
            file.write_text(first.password)
            clickhouse = replace(first, url=relay.url, password=Secret.from_file(file, "clickhouse.password"))
            stale, rotated = (Inserter(Stage(Settings(clickhouse=clickhouse))) for _ in range(2))
        second = stack.enter_context(engine(tmp_path))  # the same database, with a new password
        relay.target = urlsplit(second.url)

        with pytest.raises(DepthlineError, match="Authentication failed"):
            stale.insert(DIFFS, [body])
        file.write_text(second.password)
        assert not rotated.insert(DIFFS, [body])
        assert stack.enter_context(database.connect(second)).command("SELECT count() FROM book_diffs") == 1


def test_check_finds_a_table_that_cannot_read_its_messages(clickhouse, db):
    db.command("ALTER TABLE ingest_trades_v1 ADD COLUMN unheard_of String")
    with pytest.raises(DepthlineError, match=r"unheard_of.*as `depthline migrate` made"):
        check_inserts(clickhouse)
