"""What a replay does to the history that is already stored."""

import msgspec
import pytest
from msgspec.structs import replace

from depthline.cli import main
from depthline.config.settings import Settings
from depthline.kafka import clients
from depthline.kafka.cluster import Cluster
from depthline.local import replay
from depthline.local.batch import Batch
from depthline.local.history import seams
from depthline.query import database
from depthline.query.lookups import StoredBook
from depthline.query.status import summarize
from depthline.records import capture, raw
from depthline.records.record import Record, Source
from depthline.records.references import FILLS
from depthline.records.times import SECOND
from depthline.simulator import hyperliquid_frames
from depthline.sinks import deletion
from depthline.sinks.retention import TABLES
from depthline.ui.catalog import QueryCatalog
from tests.conftest import unique
from tests.processors.frames import NEW, REMOVE, match, order_diff, quicknode_fills, updates_frame
from tests.processors.rig import START
from tests.processors.scripts import Script
from tests.processors.test_layerakira import SOMETHING, event
from tests.sql.results import view
from tests.support.commands import write_config

pytestmark = pytest.mark.slow

L4 = "quicknode-l4-updates"


def at(second):
    return START + round(second * SECOND)


def numbered(timed):
    """One connection's records, from (time, kind, payload, symbol)."""
    ts_open = timed[0][0]
    return [Record(ts + 2 * n, *rest, connection=ts_open, n=n) for n, (ts, *rest) in enumerate(timed)]


def collect(first, last, feed_type=L4, *, delay=0.01, seed=1, close=False, trades=True):
    """What a collector gets of one market between two seconds."""
    script, timed = Script(feed_type, seed), []
    while True:
        frames = script.step()
        ts = script.market.time_ms * 10**6 + round(delay * SECOND)
        if ts >= at(last):
            return numbered(timed + [(ts, "close", b"stopped", "")] * close)
        if timed:
            if feed_type == "hyperliquid" and trades:
                for coin, book in script.market.books.items():
                    frames.append(hyperliquid_frames.bbo_frame(book, script.market.time_ms))
                    if made := script.block.changes.get(coin) and script.block.changes[coin].trades:
                        frames.append(hyperliquid_frames.trades_frame(book.instrument, made))
            timed += [(ts, "frame", frame, "") for frame in frames]
        elif ts >= at(first):
            timed = [(ts, "open", b'{"symbols":["BTC","ETH"]}', "")]
            timed += [(ts, *snapshot) for snapshot in script.snapshots()]


@pytest.fixture(scope="module")
def shared(new_database):
    settings = new_database()
    with database.connect(settings) as client:
        yield settings, client


class Feed:
    """A feed of its own in the shared database."""

    def __init__(self, shared, folder, capsys):
        self.clickhouse, self.db = shared
        self.settings = Settings(clickhouse=self.clickhouse)
        self.name, self.type, self._folder, self._capsys = unique("f"), L4, folder, capsys

    def save(self, records, **source):
        path = self._folder / unique("capture")
        with capture.open_writer(path) as write:
            for record in records:
                write(Source(self.name, self.type, **source), record)
        return path

    def run(self, *arguments, status=0):
        paths = [self.save(each) if isinstance(each, list) else each for each in arguments]
        config = write_config(self._folder / "depthline.toml", self.settings)
        code = main([*map(str, paths), "--config", str(config)])
        said = "".join(self._capsys.readouterr())
        assert code == status, said
        return said

    def replay(self, *arguments, status=0):
        return self.run("replay", *arguments, status=status)

    def rows(self, where="1"):
        query = f"SELECT * FROM %s WHERE feed = '{self.name}' AND {where} ORDER BY ALL"
        return {table: self.db.raw_query(query % table, fmt="TSV").splitlines() for table in TABLES}

    def gaps(self, first, last):
        return view(self.db, "gaps", feed=self.name, symbol="BTC", start=at(first), end=at(last))

    def books(self, *seconds):
        def ask(name, columns, second):
            rows = view(self.db, name, feed=self.name, symbol="BTC", ts=at(second))
            return [[row[column] for column in ("side", "price", "size", *columns)] for row in rows]

        return [(ask("book_at", ["orders"], s), ask("orders_at", ["order_id", "user"], s)) for s in seconds]


@pytest.fixture
def feed(shared, tmp_path, capsys):
    return Feed(shared, tmp_path, capsys)


def test_replace_leaves_a_stream_s_earlier_connection_though_another_stream_reaches_further_back(feed):
    feed.type = "quicknode-l4-book"
    other = [Record(at(second), "tick" if second else "open", b'{"symbols":["SOL"]}') for second in range(7)]
    later = feed.save(collect(4, 6, feed.type))
    feed.replay(collect(0, 3, feed.type, close=True), later, other := feed.save(other, stream=1))
    before = feed.rows()
    said = feed.replay("--replace", other, later)
    assert feed.rows() == before and not feed.gaps(1, 2.9)
    assert said.index(f"Replacing {feed.name} BTC from 2026-01-01T00:00:04") < said.index("Deleting")
    assert "SOL" not in said


@pytest.mark.parametrize("options", [[], ["--replace"]], ids=str)
def test_the_time_between_two_captures_is_kept(feed, options):
    monday_and_tuesday, wednesday = collect(0, 4, close=True), collect(5, 7)
    feed.replay(monday_and_tuesday, wednesday)
    before = feed.rows()
    feed.replay(*options, monday_and_tuesday[:20], wednesday)
    assert feed.rows() == before and not feed.gaps(0.5, 3.9)


@pytest.mark.parametrize("delay", [0.01, 0.02], ids=["the same connection", "another"])
def test_a_capture_with_no_snapshot_replaces_nothing(feed, delay):
    feed.replay(collect(0, 5))
    before = feed.rows()
    opening, _, *changes = collect(0, 4, delay=delay)
    assert "Keeping the stored" in feed.replay("--replace", [opening, *changes])
    after = feed.rows()
    assert after["book_diffs"] and after == before


@pytest.mark.parametrize("close", [False, True])
def test_the_history_around_a_replaced_span_stays_readable(feed, close):
    feed.replay(collect(0, 6))
    around, within = feed.books(1.9, 4.1, 5.9), feed.books(3)
    middle = collect(2, 4, delay=0.02, seed=2, close=close)
    feed.replay("--replace", middle)
    assert feed.books(1.9, 4.1, 5.9) == around and all(levels and orders for levels, orders in around)
    assert feed.books(3) != within and not feed.gaps(0.5, 6)
    assert summarize(feed.db, at(6))[feed.name].books == {"live": 2}
    once = feed.rows()
    for options in ([], ["--replace"]):
        feed.replay(*options, middle)
        assert feed.rows() == once


def test_stored_changes_never_land_on_a_book_that_was_rebuilt_differently(feed):
    records = collect(0, 4, "sodex")
    feed.type = "sodex"
    feed.replay(records)
    stored = feed.books(3.9)
    first = records[1]
    edited = replace(first, payload=first.payload.replace(b'"b":[', b'"b":[["1","7"],'))
    mended = [records[0], edited, *records[2:30]]
    assert "--replace" in feed.replay(mended, status=1)
    feed.replay("--replace", mended)
    assert ["bid", 1, 7, None] in feed.books(0.5)[0][0]
    assert feed.books(3.9) == stored and not feed.gaps(0.5, 4)


def test_a_stored_outage_goes_on_where_the_capture_ends(feed):
    opening = Record(at(0), "open", b'{"symbols":["BTC"]}')
    feed.replay([opening, *(Record(at(second), "tick") for second in range(1, 9))])
    feed.replay("--replace", collect(1, 4, close=True))
    (gap,) = feed.gaps(2, 8)
    assert at(4) <= gap["ts_start"] < at(4.2) and gap["reason"].startswith("connected")


@pytest.mark.parametrize(
    "step", [(seams, "restate"), (deletion, "delete"), (Batch, "insert")], ids=lambda s: s[1]
)
def test_a_replace_that_was_cut_short_is_completed_by_running_it_again(feed, monkeypatch, step):
    feed.replay(collect(0, 5))
    after, middle = feed.books(4.9), collect(1, 3, delay=0.02, seed=2)
    real = getattr(*step)

    def interrupted(*arguments):
        if step[1] != "insert":
            real(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(*step, interrupted)
        feed.replay("--replace", middle, status=130)
    feed.replay("--replace", middle)
    assert feed.books(4.9) == after and not feed.gaps(0.5, 5)
    inside = feed.rows("ts_recv BETWEEN '2026-01-01 00:00:01.5' AND '2026-01-01 00:00:02.5'")
    assert all(str(middle[0].ts_recv).encode() in row for rows in inside.values() for row in rows)


@pytest.mark.parametrize("trades", [True, False])
def test_replace_neither_loses_nor_doubles_another_collector_s_trades_and_quotes(feed, trades):
    feed.type = "hyperliquid"
    feed.replay(collect(0, 6, feed.type))
    before = feed.rows()
    feed.replay("--replace", collect(2, 4, feed.type, delay=0.02, trades=trades))
    after = feed.rows()
    for table in ("trades", "venue_quotes"):
        assert len(after[table]) == len(before[table]) > 0
        assert (after[table] != before[table]) == trades


@pytest.mark.parametrize("is_subscribed", [True, False])
def test_replace_rebuilds_executions_and_their_status_only_if_the_captures_have_them(feed, is_subscribed):
    def with_fills(records, size, delay):
        times = [at(tenth / 10) for tenth in range(10, 30)]
        mark = {"markPx": "1", "method": "market"}
        fills = [quicknode_fills(match(ts, time=ts // 10**6, sz=size, liquidation=mark)) for ts in times]
        timed = [(record.ts_recv, record.kind, record.payload, "") for record in records]
        timed += [(ts + delay, "reference", each, FILLS) for ts, each in zip(times, fills, strict=True)]
        return numbered(sorted(timed, key=lambda each: each[0]))

    feed.replay(with_fills(collect(0, 4, close=True), "1", 500_000))
    other = collect(0.5, 4, delay=0.02, close=True)
    feed.replay("--replace", with_fills(other, "2", 700_000) if is_subscribed else other)
    for table, count in (("trades", 20), ("executions", 40), ("liquidations", 20)):
        sizes = feed.db.query(f"SELECT size FROM {table} WHERE feed = '{feed.name}'").result_rows
        assert sizes == [(2 if is_subscribed else 1,)] * count
    live = (
        f"SELECT count() FROM trade_status WHERE feed = '{feed.name}' AND symbol = 'BTC' AND status = 'live'"
    )
    assert feed.db.command(live) == 1


def test_replace_deletes_only_the_dead_letters_that_the_records_would_give_again(feed):
    feed.replay(records := collect(0, 2))
    letter = (
        "INSERT INTO stored_dead_letters (feed, ts_recv, symbol, topic, partition, offset, cause) "
        f"VALUES ('{feed.name}', '2026-01-01 00:00:01', %s)"
    )
    own = f"'raw.{feed.name}'"
    for gone in (f"'', {own}, 0, NULL", f"'BTC', {own}, 0, NULL"):
        feed.db.command(letter % f"{gone}, 'gone'")
    for kept in (f"'', {own}, 1, NULL", f"'', {own}, 0, 5", "'BTC', 'trades', 0, 5"):
        feed.db.command(letter % f"{kept}, 'kept'")
    feed.replay("--replace", records)
    assert [b"kept" in row for row in feed.rows()["dead_letters"]] == [True] * 3


def test_fills_are_replaced_only_while_the_private_stream_was_connected(feed):
    feed.type = "layerakira"
    fill = msgspec.json.encode(event(SOMETHING | {"matcher_result": "OK", "status": "FILLED"}))

    def private(first, last):
        fills = [(at(first + second), "frame", fill, "") for second in range(1, last)]
        opening = [(at(first), "open", b"{}", ""), (at(first), "tick", b"", "")]
        return feed.save(
            numbered([*opening, *fills, (at(first + last - 0.5), "close", b"", "")]), private=True
        )

    feed.replay(private(0, 9))
    assert "--replace" in feed.replay(private(2.1, 3), status=1)
    feed.replay("--replace", private(2.1, 3))
    assert sum(b"execution" in row for row in feed.rows()["fills"]) == 8


def test_replace_takes_any_symbol_and_more_books_than_one_statement_names(feed, monkeypatch):
    monkeypatch.setattr(deletion, "_SPANS_PER_STATEMENT", 2)
    feed.type, symbol = "sodex", msgspec.json.encode("it's\\ {a:b} %s -- \x1b;\n")

    def renamed(records):
        return [replace(each, payload=each.payload.replace(b'"ETH"', symbol)) for each in records]

    feed.replay(renamed(collect(0, 3, feed.type)))
    middle = renamed(collect(1, 2, feed.type, delay=0.02))
    assert "%s -- \\x1b;\\n from" in feed.replay("--replace", middle)
    inside = feed.rows("ts_recv BETWEEN '2026-01-01 00:00:01.2' AND '2026-01-01 00:00:01.8'")["book_diffs"]
    assert any(b"{a:b}" in row for row in inside) and all(b"%d" % middle[0].ts_recv in row for row in inside)
    assert summarize(feed.db, at(3))[feed.name].books == {"live": 2}


SECOND_HISTORIES = {
    "another collector": lambda: collect(1, 3, delay=0.02),
    "one that fits between two messages": lambda: collect(1, 3, delay=0.02)[:2],
    "other frames at the same times": lambda: collect(0, 3, seed=2),
}


@pytest.mark.parametrize("options", [[], ["--kafka"]], ids=str)
@pytest.mark.parametrize("which", SECOND_HISTORIES)
def test_a_second_history_is_refused_before_anything_is_written(feed, which, options):
    feed.replay(collect(0, 4))
    before = feed.rows()
    assert "--replace" in feed.replay(*options, SECOND_HISTORIES[which](), collect(30, 31), status=1)
    assert feed.rows() == before


def test_the_same_records_may_be_replayed_in_part_again_and_further(feed):
    records = collect(0, 4)
    feed.replay(records[:30])
    feed.replay(records)
    whole = feed.rows()
    assert not feed.gaps(0.5, 4)
    for part in (records, records[:30], records[30:]):  # retention has taken the start of the last
        feed.replay(part)
        assert feed.rows() == whole
    assert "without Kafka" in feed.replay("--kafka", records[30:])
    assert feed.rows() == whole


def test_what_another_release_numbered_differently_is_kept_until_it_is_replaced(feed):
    feed.replay(records := collect(0, 3))
    for table in ("book_diffs", "order_diffs"):
        feed.db.command(
            f"INSERT INTO stored_{table} SELECT * REPLACE (seq + 5 AS seq) FROM stored_{table} "
            f"WHERE feed = '{feed.name}'"
        )
    before, books = feed.rows(), feed.books(1, 2.9)
    assert "Keeping the stored" in feed.replay(records)
    assert feed.rows() == before
    feed.replay("--replace", records[:25])
    assert feed.rows() != before and feed.books(1, 2.9) == books and not feed.gaps(0.5, 3)


def test_overlapping_runs_are_named_as_the_cause_and_replace_mends_them(feed):
    first = collect(0, 4)
    for records in (first, collect(1, 4, delay=0.02)):  # as two pipelines would
        replay.load([(Source(feed.name, L4), record) for record in records], feed.db)
    gaps = feed.gaps(2, 4)
    assert gaps and all(gap["reason"].startswith("overlapping runs") for gap in gaps)
    assert StoredBook(feed.db, feed.name, "BTC").outage_at(at(3)) == ("down", gaps[0]["reason"])
    summary = summarize(feed.db, at(3))[feed.name]
    assert summary.books == {"down": 2} and "overlapping runs" in {gap.reason for gap in summary.gaps}
    on_page = QueryCatalog(feed.db).run("all_outages", {"start": str(at(2)), "end": str(at(4))})["rows"]
    assert {row["reason"] for row in on_page if row["feed"] == feed.name} == {gaps[0]["reason"]}
    feed.replay("--replace", first)
    assert not feed.gaps(0.5, 3.9)


def test_records_out_of_order_are_refused_with_nothing_loaded(feed):
    tuesday = collect(3, 4)
    assert f"line {len(tuesday) + 1}," in feed.replay(tuesday + collect(0, 1), status=1)
    assert not any(feed.rows().values())


def test_whatever_is_on_a_raw_topic_is_recorded_whole_and_replays(feed, settings, tmp_path):
    feed.settings = replace(settings, clickhouse=feed.clickhouse)
    old, new = collect(0, 2, close=True), collect(100, 101)
    silences = [Record(old[9].ts_recv + 1, "silence", payload) for payload in (b"venue", b"")]
    # The old producer's last records reach Kafka long after the new one's first.
    records = [*old[:10], silences[0], old[10], silences[1], *new[:5], *old[11:], *new[5:]]
    Cluster(settings).ensure_topics([f"raw.{feed.name}"])
    producer = clients.producer(settings.kafka, {})
    for message in raw.pack(Source(feed.name, L4), records):
        producer.produce(f"{settings.kafka.topic_prefix}raw.{feed.name}", message, partition=0)
    assert not producer.flush(30)

    feed.run("record", path := tmp_path / "recorded.jsonl", "--feed", feed.name)
    assert [record for _, record in capture.read(path)] == records
    replay.load(capture.read(path), feed.db)
    stored = feed.rows()
    for options in ([], ["--replace"]):
        feed.replay(*options, path)
        assert feed.rows() == stored


def test_a_book_that_was_retired_and_came_back_is_one_history(feed):
    def frame(second, *diffs, snapshot=False):
        return at(second), "frame", updates_frame(second, *diffs, snapshot=snapshot), ""

    timed = [(at(0), "open", b'{"quiet_check_seconds":0}', ""), frame(1, order_diff(NEW, 1), snapshot=True)]
    timed += [frame(2, order_diff(REMOVE, 1)), *(frame(second) for second in range(10, 3700, 10))]
    records = numbered([*timed, frame(3700, order_diff(NEW, 2)), frame(3705)])
    feed.replay(records)
    stored = feed.rows()
    for options in ((), ("--replace",)):
        feed.replay(records, *options)
        assert feed.rows() == stored
    assert [gap["reason"].partition(":")[0] for gap in feed.gaps(2, 3705)] == ["retired"]
    assert all(feed.books(3701)[0])
