"""The Tardis files that do not come from the book: which feed gives them, and what is said to be missing."""

import gzip
import time
from decimal import Decimal
from fractions import Fraction

import pytest

from depthline.cli import main
from depthline.query.exports import paging, tardis_sources
from depthline.query.lookups import StoredBook
from depthline.records.times import SECOND, format_iso
from tests.conftest import unique
from tests.query.test_exports import read
from tests.sinks.outputs import SAMPLES
from tests.sql import scenario
from tests.sql.market import EARLIER, at, blocks
from tests.sql.recording import Recording, load, load_topic

BOOK_FILES = {"incremental_book_L2", "quotes", "book_snapshot_25"}


def earlier(second):
    return at(EARLIER + second)


@pytest.fixture
def export(stored_settings, configure, capsys, tmp_path):
    """Gives the text of each file that an export reports, and its warnings."""

    def run(feed, *options, settings=stored_settings):
        arguments = "export", "tardis", feed, "BTC", tmp_path / "out", *options, *configure(settings)
        assert main([*map(str, arguments)]) == 0
        output, errors = capsys.readouterr()
        paths = [tmp_path / line.partition(": ")[0] for line in output.splitlines()]
        files = {p.name.removesuffix(".csv.gz"): gzip.decompress(p.read_bytes()).decode() for p in paths}
        return files, [line.partition(" WARNING ")[2] for line in errors.splitlines()[1:]]

    return run


@pytest.fixture
def new_feed(stored):
    """Makes a feed whose book is live from second 1 until 200. A keyless one collects trades meanwhile."""

    def create(*, is_keyless=False):
        market = [block._replace(ts=block.ts + EARLIER * SECOND) for block in blocks(7, 5)]
        book = Recording(unique("f"), market, by_order=False)
        book.depth_limit = 20 if is_keyless else None
        book.open(EARLIER)
        book.snapshot(EARLIER + 1)
        book.follow(EARLIER + 199)
        book.stop(EARLIER + 200, "down", "closed")
        load(stored, book)
        return book.feed

    return create


@pytest.fixture
def store(stored):
    def load_sample(topic, feed, second, **changed):
        head = {"feed": feed, "ts_recv": earlier(second), "ts_event": earlier(second)}
        load_topic(stored, topic, [SAMPLES[topic] | head | changed])

    return load_sample


def test_liquidations_are_the_liquidated_wallets_executions(export, book, tmp_path, monkeypatch):
    monkeypatch.setattr(paging, "PAGE_ROWS", 100)
    files, _ = export("hl", "--from", at(10))
    assert files["liquidations"].startswith(
        "exchange,symbol,timestamp,local_timestamp,id,side,price,amount\n"
    )
    sent = sorted(
        (m for m in book.messages["liquidations"] if m["ts_recv"] >= at(10)), key=lambda m: m["ts_recv"]
    )
    assert {m["side"] for m in sent} == {"buy", "sell"}
    assert [
        (int(ts), int(local), int(trade_id), side, Fraction(price), Fraction(size))
        for _, _, ts, local, trade_id, side, price, size in map(
            dict.values, read(tmp_path / "out/liquidations.csv.gz")
        )
    ] == [
        (m["ts_event"] // 1000, m["ts_recv"] // 1000, m["trade_id"], m["side"], m["price"], m["size"])
        for m in sent
    ]


def test_the_ticker_has_a_row_for_each_change_and_blanks_for_the_unknown(
    export, new_feed, store, monkeypatch
):
    monkeypatch.setattr(paging, "PAGE_ROWS", 2)
    feed = new_feed()
    first = {"ts_event": None, "ts_funding": None, "index_price": Decimal("1e-18")}
    store("derivative-ticker", feed, 2, **first)
    store("derivative-ticker", feed, 3, **first)
    store("derivative-ticker", feed, 4, **first, day_volume=Decimal(1))
    timed = {"ts_funding": earlier(120), "open_interest": None, "funding_rate": Decimal(0)}
    store("derivative-ticker", feed, 6, **timed, ts_event=earlier(5))
    store("derivative-ticker", feed, 7, **timed, ts_event=earlier(4), mark_price=Decimal(100))

    us = {second: earlier(second) // 1000 for second in (2, 5, 6, 7, 120)}
    assert export(feed)[0]["derivative_ticker"].splitlines() == [
        "exchange,symbol,timestamp,local_timestamp,funding_timestamp,funding_rate,predicted_funding_rate,"
        "open_interest,last_price,index_price,mark_price",
        f"hyperliquid,BTC,{us[2]},{us[2]},,-0.0000125,,18000,,0.000000000000000001,62963.5",
        f"hyperliquid,BTC,{us[5]},{us[6]},{us[120]},0,,,,62963.5,62963.5",
        f"hyperliquid,BTC,{us[5]},{us[7]},{us[120]},0,,,,62963.5,100",
    ]


def test_paired_files_are_those_of_their_own_feeds(export):
    window = "--from", at(10), "--to", at(40)
    book, _ = export("hl2", *window)
    other, _ = export("hl", *window)
    assert book.keys() == {*BOOK_FILES, "trades"}
    assert all(book[name] != other[name] for name in book)
    for option, names in (
        ("--trades-feed", ["trades", "liquidations"]),
        ("--statistics-feed", ["derivative_ticker"]),
    ):
        assert export("hl2", *window, option, "hl")[0] == book | {name: other[name] for name in names}


def test_a_feed_without_trades_is_not_taken_for_a_quiet_market(export, new_feed):
    full, keyless = new_feed(), new_feed(is_keyless=True)
    files, warnings = export(full)
    assert (files.keys(), files["trades"].count("\n")) == ({*BOOK_FILES, "trades"}, 1)
    assert warnings == [
        f"feed {full} collected no trades of BTC in this range: "
        "use --trades-feed to take them from another feed"
    ]
    assert export(full, "--trades-feed", keyless) == (files, [])


def test_trades_without_a_live_book_are_written_with_a_warning(export, new_feed, store):
    store("trades", feed := new_feed(), 300)
    files, warnings = export(feed, "--from", earlier(250), "--to", earlier(350))
    assert [files[name].count("\n") for name in ("trades", "quotes")] == [2, 1]
    assert warnings[-1].startswith(f"the book of BTC on feed {feed} was not live from")


def test_a_paired_feed_needs_no_book_of_its_own(export, new_feed, store):
    store("trades", bookless := unique("f"), 0)  # before the book is live
    store("derivative-ticker", bookless, 10)
    files, warnings = export(new_feed(), "--trades-feed", bookless, "--statistics-feed", bookless)
    assert [files[name].count("\n") for name in ("trades", "derivative_ticker")] == [2, 2]
    assert warnings[0].startswith("trades are incomplete")


@pytest.mark.slow
def test_gaps_in_the_trades_are_measured_against_the_range(export):
    assert export("hl", "--from", at(10), "--to", at(160))[1] == []
    for options, words in (
        (["--to", at(300)], "47.000 s, from"),
        (["--from", at(-5), "--to", at(340)], "62.000 s, in 3 gaps, the longest from"),
    ):
        _, warnings = export("hl2", "--trades-feed", "hl", *options)
        assert warnings[0] == (
            "trades and liquidations are incomplete: feed hl was not collecting those of BTC "
            f"for {words} {format_iso(at(165))} to {format_iso(at(212))}"
        )


def test_statistics_that_stop_for_over_a_minute_are_incomplete(export, new_feed, store):
    feed = new_feed(is_keyless=True)
    for second in (50, 110, 171):
        store("derivative-ticker", feed, second)
    assert export(feed)[1] == [
        f"statistics are incomplete: feed {feed} was not collecting those of BTC "
        f"for 61.000 s, from {format_iso(earlier(110))} to {format_iso(earlier(171))}"
    ]


def test_no_liquidations_is_an_empty_file_only_if_every_trade_has_its_executions(export, new_feed, store):
    feed = new_feed(is_keyless=True)
    store("trades", feed, 10)
    store("executions", feed, 10)
    files, warnings = export(feed)
    assert (files["liquidations"].count("\n"), warnings) == (1, [])
    store("trades", feed, 20)
    assert export(feed)[1] == [
        f"liquidations may be incomplete: feed {feed} has no executions for 1 of its trades of BTC"
    ]


@pytest.mark.slow
def test_the_rows_still_on_their_way_are_no_gap_but_the_future_is(db, monkeypatch):
    book = scenario.troubled()
    load(db, book)
    source = StoredBook(db, "hl", "BTC")
    sources = tardis_sources.Sources(source, source, None, None)

    def count(now, end):
        monkeypatch.setattr(time, "time_ns", lambda: at(now))
        return len(list(tardis_sources.shortfalls(sources, at(300), at(end))))

    assert [count(now=335, end=335), count(now=335, end=400), count(now=350, end=335)] == [0, 1, 1]


def test_a_file_of_an_earlier_export_is_pointed_out(export, tmp_path):
    export("hl", "--to", at(10))
    _, warnings = export("hl2", "--to", at(10))
    assert (
        f"{tmp_path}/out/derivative_ticker.csv.gz was there before, and is not part of this export"
        in warnings
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--trades-feed", "hl", "--from", at(185), "--to", at(195)], "feed hl collected no trades of BTC"),
        (["--statistics-feed", "hl2"], "feed hl2 collected no statistics of BTC"),
        (["--trades-feed", "HL"], "no feed HL. Did you mean hl"),
        (["--statistics-feed", "akira"], "feed akira has no symbol BTC"),
    ],
)
def test_a_named_feed_with_nothing_to_give_is_refused(refusal, tmp_path, options, words):
    assert words in refusal("export", "tardis", "hl2", "BTC", tmp_path / "out", *options)
    assert not (tmp_path / "out").exists()


def test_feeds_of_two_venues_are_not_paired(refusal, store, tmp_path):
    store("book-diffs", feed := unique("f"), 0, venue="sodex")
    line = refusal("export", "tardis", "hl", "BTC", tmp_path, "--trades-feed", feed)
    assert f"feed {feed} is from sodex, but hl is from hyperliquid" in line


@pytest.mark.slow
def test_a_database_of_an_earlier_release_gives_what_it_has(
    export, db, clickhouse, configure, capsys, tmp_path
):
    load(db, scenario.troubled())
    for name in (
        "_trade_periods",
        "funding",
        "stored_executions",
        "stored_liquidations",
        "stored_derivative_ticker",
    ):
        db.command(f"DROP TABLE {name}")
    files, (warning,) = export("hl", "--to", at(20), settings=clickhouse)
    assert "run `depthline migrate`" in warning
    migrated, _ = export("hl", "--to", at(20))
    assert files == {name: migrated[name] for name in (*BOOK_FILES, "trades")}

    for arguments in (
        ["parquet", "funding", tmp_path / "f"],
        ["tardis", "hl", "BTC", tmp_path, "--trades-feed", "hl"],
    ):
        assert main(["export", *map(str, arguments), *configure(clickhouse)]) == 1
        assert "run `depthline migrate`" in capsys.readouterr().err
