from datetime import date
from fractions import Fraction
from itertools import groupby

import databento_dbn as dbn
import pytest
import zstandard

from depthline.cli import export_orders
from tests.conftest import unique
from tests.query.order_exports.markets import LOT, Market, busy_feed, report_fills
from tests.query.order_exports.reader import Row, queue_at
from tests.sinks.outputs import SAMPLES
from tests.sql.market import at
from tests.sql.recording import Recording, load, load_topic


def decode(path):
    with (zstandard.open if path.suffix == ".zst" else open)(path, "rb") as file:
        metadata, *records = dbn.DBNDecoder().write_and_decode(file.read())
    return metadata, records


def read(path):
    return [as_row(record) for record in decode(path)[1]]


def as_row(record):
    side = {"B": "bid", "A": "ask", "N": ""}[str(record.side)]
    price, size = Fraction(record.price, 10**9), record.size * LOT
    return Row(record.ts_recv, record.ts_event, str(record.action), side, price, size, record.order_id)


@pytest.fixture
def one_order(client):
    """Makes a feed whose book is one bid."""

    def create(price, size, symbol="BTC"):
        market = Market()
        market.add("bid", price, size)
        market.end_block(0)
        book = Recording(unique("f"), market.blocks, symbol=symbol)
        book.open(1)
        book.snapshot(1)
        load(client, book)
        return book.feed

    return create


def test_the_rebuilt_queue_is_that_of_orders_at(export, queues, tmp_path):
    export("dbn", "busy", tmp_path / "a.dbn", "--from", at(10))
    rows = read(tmp_path / "a.dbn")
    assert {ts: queue_at(rows, ts) for ts in queues} == queues
    assert {bool(queue) for queue in queues.values()} == {True, False}
    assert queue_at(rows, at(190)) == []


def test_each_fill_comes_after_its_trade_and_before_its_change(export, busy, market, tmp_path):
    export("dbn", "busy", tmp_path / "a.dbn", "--from", at(10), "--to", at(140))
    rows = read(tmp_path / "a.dbn")
    shown = {block.ts for ts, block in busy.seen.items() if at(10) < ts < at(140) and ts != at(58.3)}
    expected = [(ts, order.order_id, order.size) for ts, order in market.fills if ts in shown]
    assert len(expected) > 100
    assert [(row.ts_event, row.order_id, row.size) for row in rows if row.action == "F"] == expected
    for trade, fill, change in zip(rows, rows[1:], rows[2:], strict=False):
        if fill.action == "F":
            assert (trade.action, trade.price, trade.size) == ("T", fill.price, fill.size)
            assert {trade.side, fill.side} == {"bid", "ask"}
            assert (change.order_id, change.ts_recv) == (fill.order_id, fill.ts_recv)
            assert change.action in "MC"


def test_metadata_and_flags(export, busy, tmp_path):
    output, _ = export("dbn", "busy", tmp_path / "a.dbn.zst")
    metadata, records = decode(tmp_path / "a.dbn.zst")
    assert "sizes are in lots of 0.001" in output
    assert (metadata.dataset, metadata.schema, metadata.symbols) == ("HYPERLIQUID", dbn.Schema.MBO, ["BTC"])
    (instrument_id,) = {record.instrument_id for record in records}
    days = {"start_date": date(2026, 5, 5), "end_date": date(2026, 5, 7), "symbol": str(instrument_id)}
    assert metadata.mappings == {"BTC": [days]}
    assert metadata.start == records[0].ts_recv
    assert metadata.end > records[-1].ts_recv

    # The new hour and the new run clear nothing.
    opening, outage = dbn.F_SNAPSHOT, dbn.F_MAYBE_BAD_BOOK | dbn.F_LAST
    assert [(r.ts_recv, r.flags) for r in records if r.action == dbn.Action.CLEAR] == [
        clear for first, last in busy.live for clear in ((first, opening), (last, outage))
    ]
    for _, message in groupby(records, lambda record: record.ts_recv):
        *others, last = (record.flags & dbn.F_LAST for record in message)
        assert last
        assert not any(others)


def test_the_lot_is_the_venues_unless_one_is_given(export, client, one_order, tmp_path):
    feed, path = one_order(100, 3, "ETH"), tmp_path / "a.dbn"
    market = {"venue": "hyperliquid", "symbol": "ETH", "lot_size": Fraction(1, 100)}
    load_topic(client, "instruments", [SAMPLES["instruments"] | market])
    for options, lot, lots in [((), "0.01", 300), (("--lot", "0.5"), "0.5", 6)]:
        output, _ = export("dbn", feed, path, *options, symbol="ETH")
        assert f"lots of {lot}," in output
        assert decode(path)[1][1].size == lots


@pytest.mark.parametrize(
    ("price", "size", "lot", "words"),
    [
        ("1.0000000001", 1, "1", "the price 1.0000000001 does not fit"),
        (10**10, 1, "1", "the price 10000000000 does not fit"),
        (1, "1.5", "1", "the size 1.5 is not a whole number of lots of 1"),
        (1, 2**32 - 1, "1", "the size 4294967295 is too many lots of 1"),
        (1, 1, "0", "--lot must be more than 0"),
        (1, 1, "0,1", "--lot: '0,1' is not an exact number"),
    ],
)
def test_nothing_is_rounded(export, one_order, tmp_path, price, size, lot, words):
    (folder := tmp_path / "out").mkdir()
    (path := folder / "a.dbn").write_text("earlier")
    _, (error,) = export("dbn", one_order(price, size), path, "--lot", lot, status=1)
    assert words in error
    assert [file.read_text() for file in folder.iterdir()] == ["earlier"]


def test_a_symbol_that_dbn_cannot_hold_is_refused(export, one_order, tmp_path):
    _, (error,) = export("dbn", one_order(1, 1, "€"), tmp_path / "a.dbn", symbol="€", status=1)
    assert "cannot encode the symbol € in DBN" in error


def test_a_missing_library_names_the_extra(export, monkeypatch, tmp_path):
    monkeypatch.setattr(export_orders, "find_spec", lambda _: None)
    _, (error,) = export("dbn", "busy", tmp_path / "a.dbn", status=1)
    assert "depthline[dbn]" in error


def test_fills_can_come_from_another_feed(export, client, busy, market, tmp_path):
    load(client, busy_feed("bare", market))
    window = "--from", at(40), "--to", at(70)
    _, (outage, no_fills) = export("dbn", "bare", tmp_path / "bare.dbn", *window)
    assert "not live for 8.300 s" in outage
    assert "will never be filled" in no_fills
    assert "--trades-feed" in no_fills

    assert export("dbn", "bare", tmp_path / "paired.dbn", "--trades-feed", "busy", *window)[1] == [outage]
    export("dbn", "busy", tmp_path / "own.dbn", *window)
    assert read(tmp_path / "paired.dbn") == read(tmp_path / "own.dbn")

    _, (error,) = export("dbn", "busy", tmp_path / "none.dbn", "--trades-feed", "bare", status=1)
    assert "feed bare collected no executions" in error


def test_fills_that_are_missing_or_match_nothing_are_reported(export, client, market, tmp_path):
    book = busy_feed("patchy", market)
    report_fills(book, market, seconds=range(0, 24, 4))
    stray = next(m for m in book.messages["executions"] if m["ts_event"] > at(5) and not m["is_taker"])
    stray["order_id"] = 7
    load(client, book)
    _, (gap, unmatched) = export("dbn", "patchy", tmp_path / "a.dbn", "--to", at(40))
    assert gap.startswith("fills are incomplete")
    assert "for 20.000 s" in gap
    assert unmatched.startswith("1 of ")
    assert 7 not in {row.order_id for row in read(tmp_path / "a.dbn")}


def test_a_level_feed_and_an_empty_range_are_errors(export, client, busy, market, tmp_path):
    load(client, busy_feed("levels", market, by_order=False))
    path = tmp_path / "a.dbn"
    assert "only price levels" in export("dbn", "levels", path, status=1)[1][0]
    assert "was not live" in export("dbn", "busy", path, "--from", at(51), "--to", at(58), status=1)[1][0]
    assert not path.exists()
