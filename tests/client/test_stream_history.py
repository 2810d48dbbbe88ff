"""`stream` from ClickHouse, against the truth that the stored messages were made from."""

from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from depthline import Book, DepthlineError, KafkaSettings, OrderBook, Ticker, Trade, stream
from depthline.cli import main
from depthline.client import history as history_module
from depthline.query import database, stored_messages
from depthline.records.times import SECOND, parse
from tests.client.publishing import diff, in_parts, level, snapshot, ticker, trade
from tests.imports.test_archive import Lines
from tests.sql import scenario
from tests.sql.market import at, levels, queue
from tests.sql.recording import load_topic

MAY_5 = parse("2025-05-05")
HOUR = 3600 * SECOND
BIDS = level("bid", 10, 1), level("bid", 9, 1)


@pytest.fixture
def history(stored_settings, configure):
    """Of the scenario, whose rows are all there twice and some of whose trades were sent again later."""
    return lambda **options: list(stream(configure(stored_settings)[1], **options))


@pytest.fixture(scope="module")
def own_settings(new_database):
    return new_database()


@pytest.fixture
def own(own_settings, configure, request):
    """Stores messages under a feed of this test's own, and streams that feed."""
    feed = request.node.name

    def store_and_stream(books=(), trades=(), tickers=(), start=MAY_5, **options):
        for topic, messages in (("book-diffs", books), ("trades", trades), ("derivative-ticker", tickers)):
            if messages:
                load_topic(client, topic, [message | {"feed": feed} for message in messages])
        return list(stream(configure(own_settings)[1], feed=feed, start=start, **options))

    with database.connect(own_settings) as client:
        yield store_and_stream


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


def states(events):
    return [((book.ts_recv - MAY_5) / SECOND, book.status) for book in events]


def second(number):
    return {"ts_recv": MAY_5 + round(number * SECOND)}


def test_every_book_is_the_true_one_or_not_live_and_each_trade_and_ticker_comes_once(history):
    truths = {"hl": scenario.troubled(), "hl2": scenario.second_feed()}
    events = history(feed=["hl", "hl2"], symbols=["BTC"], start=at(0), end=at(400))
    assert [event.ts_recv for event in events] == sorted(event.ts_recv for event in events)
    for book in of(Book, events):
        orders = truths[book.feed].orders(book.ts_recv)
        assert (book.status == "live") == (orders is not None)
        assert ([*book.bids], [*book.asks]) == (levels(orders or {}, "bid"), levels(orders or {}, "ask"))
    silences = [(book.feed, book.ts_recv) for book in of(Book, events) if "no message" in book.reason]
    assert silences == [("hl", at(175)), ("hl2", at(295)), ("hl", at(305)), ("hl", at(345))]

    for kind, topic, name in ((Trade, "trades", "price"), (Ticker, "derivative-ticker", "mark_price")):
        sent = sorted(truths["hl"].messages[topic], key=lambda message: message["ts_recv"])
        given = [(event.ts_recv, getattr(event, name)) for event in of(kind, events)]
        assert given and given == [(message["ts_recv"], message.get(name)) for message in sent]


def test_pages_and_a_later_start_change_nothing(history, monkeypatch):
    whole = history(feed=["hl2", "hl"], symbols="BTC", start=at(0), end=at(250))
    monkeypatch.setattr(stored_messages, "PAGE_ROWS", 1000)
    # The first range has only the repeat of a trade, and the second begins in a silence.
    for start in (of(Trade, whole)[3].ts_recv + 1, at(180)):
        before = {book.feed: book for book in of(Book, whole) if book.ts_recv < start}
        expected = sorted(before.values(), key=lambda book: book.ts_recv)
        expected += [event for event in whole if event.ts_recv >= start]
        assert history(feed=["hl", "hl2"], symbols="BTC", start=start, end=at(250)) == expected


def test_orders_are_in_their_true_queues(history):
    books = of(Book, history(feed="hl", symbols=["BTC"], start=at(100), end=at(130), orders=True))
    assert books[0].ts_recv < at(100) and {type(book) for book in books} == {OrderBook}
    for book in books:
        true = [order for order in queue(scenario.troubled().orders(book.ts_recv)) if order.side == "bid"]
        assert [order[:4] for order in book.bid_orders] == [
            (o.order_id, o.price, o.size, o.user) for o in true
        ]


def test_a_book_that_is_not_live_says_why(own):
    books = own(
        [
            snapshot(1, *BIDS, **second(1)),
            diff(3, **second(2)),
            snapshot(4, *BIDS, **second(3)),
            in_parts(diff(5, *BIDS, **second(4)))[0],
            diff(6, **second(5)),
            snapshot(7, *BIDS, **second(6)),
            diff(8, **second(30)),
            diff(9, status="crossed", **second(31)),
        ]
    )
    assert [
        (*state, book.reason, len(book.bids)) for state, book in zip(states(books), books, strict=True)
    ] == [
        (1, "live", "", 2),
        (2, "syncing", "message 2 is missing; waiting for a snapshot", 0),
        (3, "live", "", 2),
        (5, "syncing", "message 5 is missing; waiting for a snapshot", 0),
        (6, "live", "", 2),
        (21, "down", "no message from the last 15 s", 0),
        (30, "live", "", 2),
        (31, "crossed", "", 0),
    ]
    assert states(own(start=MAY_5 + 8 * SECOND, end=MAY_5 + 9 * SECOND)) == [(6, "live")]
    assert states(own(start=MAY_5 + 25 * SECOND, max_age=2)) == [(8, "down"), (30, "live"), (31, "crossed")]
    much_later = own(trades=[trade(1, **second(9000))], symbols=["BTC"], start=MAY_5 + 2 * HOUR)
    assert states(much_later[:1]) == [(46, "down")]


def test_runs_that_begin_with_a_snapshot_in_parts_join_with_no_outage(own, monkeypatch):
    monkeypatch.setattr(history_module, "_BATCH_EVENTS", 1)
    runs = [
        part
        for run, first in ((1, 3595), (2, 3600))
        for part in (
            *in_parts(snapshot(1, *BIDS, run=run, **second(first))),
            diff(2, run=run, **second(first + 1)),
        )
    ]
    assert states(own(runs)) == [(3595, "live"), (3596, "live"), (3600, "live"), (3601, "live")]


def test_a_run_from_a_wrong_clock_does_not_hide_the_true_one_for_ever(own):
    true = [snapshot(seq, *BIDS, **second(seq * 10)) for seq in range(1, 4)]
    books = own([*true, snapshot(1, run=2, **second(11))])
    assert states(books) == [(10, "live"), (11, "live"), (26, "down"), (30, "live")]


def test_trades_of_many_symbols_and_no_book_come_by_arrival(own, monkeypatch):
    monkeypatch.setattr(stored_messages, "PAGE_ROWS", 200)
    symbols = [f"it's %s {{a:b}} \\{number:03}" for number in range(300)]
    # The later they arrive, the earlier they happened, as far as months before.
    trades = [
        trade(n + 1, symbol=symbols[n % 300], ts_event=MAY_5 - n // 9 * HOUR * 24, **second(n))
        for n in range(600)
    ]
    assert [event.trade_id for event in own(trades=trades)] == [*range(1, 601)]
    assert (
        len(own(symbols=symbols[1:], start=date(2025, 5, 5), end=datetime(2025, 5, 5, 0, 5, tzinfo=UTC)))
        == 299
    )


def test_one_instant_gives_trades_then_tickers_then_books_with_exact_numbers(own):
    size, rate = Decimal("999999999.000000000000000001"), Decimal("-0.0000125")
    events = own(
        [snapshot(1, level("bid", 100, size), symbol=symbol, **second(1)) for symbol in ("ETH", "BTC")],
        [trade(1, trade_id=-1, size=size, **second(1)), trade(2, **second(1))],
        [ticker(1, funding_rate=rate, ts_funding=MAY_5, **second(1))],
    )
    match events:
        case [
            Trade(seller=None) as first,
            Trade(trade_id=2),
            Ticker() as rates,
            Book(symbol="BTC") as book,
            Book(),
        ]:
            assert (first.trade_id, first.size, str(first.price)) == (2**64 - 1, size, "100")
            assert (rates.funding_rate, rates.ts_funding, rates.premium) == (rate, MAY_5, None)
            assert book.bids == [(100, size, None)]
        case _:
            pytest.fail(repr(events))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feed": "h1l"}, "there is no feed h1l. Did you mean hl"),
        ({"feed": []}, "feed is empty"),
        ({"symbols": ["BTC", "btc"]}, "feed hl has no symbol btc. Did you mean BTC"),
        ({"feed": ["hl", "hl2"], "symbols": ["BTC", "X"]}, "feeds hl, hl2 have no symbol X"),
        ({"feed": ["hl", scenario.other_venue().feed], "symbols": ["BTC"]}, "has no symbol BTC"),
        ({"feed": "hl2", "orders": True}, "feed hl2 has price levels only"),
        ({"start": None, "end": "now"}, "end needs a start"),
        ({"end": "2020-01-01"}, "must be before end, 2020-01-01T00:00:00Z"),
        ({"start": "yesterday"}, "start: cannot read the time"),
        ({"start": at(500), "end": at(600)}, "nothing is stored for these markets .* their data is from 20"),
        ({"start": "1970-01-01", "end": "1971-01-01"}, "nothing is stored"),
        ({"start": at(500)}, "nothing is stored"),
        ({"database": "absent"}, "absent"),
        ({"reorder_window": -1}, "reorder_window must be 0 or more"),
    ],
)
def test_a_mistake_is_named(history, options, message):
    with pytest.raises(DepthlineError, match=message):
        history(**{"feed": "hl", "start": at(0)} | options)


def test_a_location_of_the_other_server_is_named():
    for kafka in ("localhost:9092", KafkaSettings(bootstrap_servers="localhost:9092")):
        with pytest.raises(DepthlineError, match="history is in ClickHouse"):
            stream(kafka, feed="hl", start="5m ago")
    with pytest.raises(DepthlineError, match=r"^a ClickHouse URL has only history[^@]*$"):
        stream("http://me:secret@localhost:8123", feed="hl")


def test_imported_files_join_with_no_outage(own_settings, configure, tmp_path):
    lines, arguments = Lines(), configure(own_settings)
    for name, part in (("late", lines.books[60:]), ("early", lines.books[:60]), ("fills", lines.fills)):
        (path := tmp_path / name).write_text("".join(f"{line}\n" for line in part))
        assert main(["import", str(path), "--feed", "archive", *arguments]) == 0
    events = list(stream(arguments[1], feed="archive", start=lines.times[0] - SECOND))
    assert {book.status for book in of(Book, events)} == {"live"}
    assert {book.ts_recv for book in of(Book, events)} >= {lines.times[n] for n in (0, 59, 60, 119)}
    assert len(of(Trade, events)) == len(lines.true_trades("BTC") + lines.true_trades("ETH"))
