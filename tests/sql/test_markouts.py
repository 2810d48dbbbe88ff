"""Which mid a trade is priced against."""

from fractions import Fraction

import pytest

from tests.conftest import unique
from tests.sql import scenario
from tests.sql.market import EARLIER, SECOND, Block, Order, at
from tests.sql.pricing import arrivals, markout, mid_before
from tests.sql.recording import Recording, load
from tests.sql.results import assert_rows, view


@pytest.mark.parametrize("horizon", [12.5, -12.5])
def test_markouts_never_reach_across_an_outage(stored, book, window, horizon):
    trades = arrivals(book.messages["trades"], **window)
    expected = [markout(book, trade, horizon, mid_before(book, trade)) for trade in trades]
    assert any(row["mid"] and row["mid"] != book.mid(row["ts_recv"]) for row in expected)
    assert any(row["mid"] and not row["mid_after"] for row in expected)
    assert_rows(view(stored, "markouts", **book.names, **window, horizon=horizon), expected)


@pytest.mark.parametrize("horizon", [2, 75])
def test_another_venues_book_goes_by_what_had_arrived_when_the_trade_happened(stored, book, window, horizon):
    other = scenario.other_venue()
    trades = arrivals(other.messages["trades"], **window)
    expected = [markout(book, trade, horizon, mid_before(book, trade)) for trade in trades]
    assert any(row["mid"] and row["mid"] != book.mid(row["ts_recv"]) for row in expected)
    assert any(row["mid_after"] for row in expected)
    assert_rows(view(stored, "cross_markouts", **pair(other, book), **window, horizon=horizon), expected)


def pair(trades, book):
    return {"feed_a": trades.feed, "symbol_a": trades.symbol, "feed_b": book.feed, "symbol_b": book.symbol}


def ts(second):
    return at(EARLIER) + round(second * SECOND)


def book_with_mids(mids):
    """`mids` is by the second of the venue's clock."""

    def orders(mid):
        prices = {"bid": mid - 1, "ask": mid + 1}
        return {
            n: Order(n, "0xaa", side, Fraction(prices[side]), Fraction(1), n) for n, side in enumerate(prices)
        }

    book = Recording(
        unique("f"), [Block(ts(second), [], orders(mid)) for second, mid in mids.items()], by_order=False
    )
    book.open(EARLIER)
    return book


def markouts(client, book, *trades, price=101):
    """Each trade is the seconds at which it happened and arrived."""
    for n, (happened, arrived) in enumerate(trades):
        fields = {"trade_id": n, "side": "buy", "price": price, "size": 1, "buyer": "0xbb", "seller": "0xcc"}
        book.send("trades", ts(arrived), ts_event=ts(happened), **fields)
    load(client, book)
    return view(
        client, "markouts", **book.names, start=ts(trades[0][1]), end=ts(trades[-1][1]) + 1, horizon=0
    )


def follow(book):
    book.snapshot(EARLIER)
    book.follow(EARLIER + 30)
    return book


def test_the_mid_is_the_one_before_the_trade_whichever_arrives_first(stored):
    book = follow(book_with_mids({-1: 100, 5: 110, 10: 120}))
    rows = markouts(stored, book, (5, 6), (10.01, 10.02))
    assert [(row["mid"], row["mid_after"]) for row in rows] == [(100, 110), (120, 110)]
    assert (rows[0]["effective_spread"], rows[0]["buyer"], rows[0]["seller"]) == (2, "0xbb", "0xcc")


def test_there_is_no_mid_where_a_top_is_missing(stored):
    book = follow(book_with_mids({-1: 100, 5: 110, 10: 120, 15: 130}))
    del book.messages["top-of-book"][2]
    assert [row["mid"] for row in markouts(stored, book, (12, 16), (17, 18))] == [None, 130]


def test_between_whole_books_only_the_venues_quotes_give_a_mid(stored):
    book = book_with_mids({-1: 100, 5: 110, 10: 120})
    book.depth_limit = 20
    follow(book)
    for second, mid in {2: 104, 4: 110}.items():
        sides = {"bid": {"price": mid - 1, "size": 1}, "ask": {"price": mid + 1, "size": 1}}
        book.send("venue-quotes", ts(second + 0.1), ts_event=ts(second), **sides)
    rows = markouts(stored, book, *((second, second + 0.2) for second in (1, 3, 4, 6, 11)))
    assert [row["mid"] for row in rows] == [None, 104, 104, 110, None]


def test_a_trade_at_a_price_of_zero_has_no_markout(stored):
    (row,) = markouts(stored, follow(book_with_mids({-1: 100})), (5, 6), price=0)
    assert (row["mid_after"], row["markout_bps"]) == (100, None)


@pytest.mark.parametrize(("venue", "mids"), [("hyperliquid", [100, 120, 130]), ("sodex", [100, 110, 120])])
def test_only_one_venues_feeds_share_its_clock(stored, venue, mids):
    """The second trade beats the block before it here, and the third is dated after its own arrival."""
    book = follow(book_with_mids({-1: 100, 5: 110, 10: 120, 15: 130}))
    trades = Recording(unique("f"), [], symbol="ETH", venue=venue)
    trades.open(EARLIER)
    for n, (happened, arrived) in enumerate([(5, 6), (10.01, 10.02), (16, 14)]):
        trades.send("trades", ts(arrived), ts_event=ts(happened), trade_id=n, side="buy", price=1, size=1)
    load(stored, book, trades)
    rows = view(stored, "cross_markouts", **pair(trades, book), start=ts(0), end=ts(20), horizon=0)
    assert [row["mid"] for row in rows] == mids
    assert [row["mid_after"] for row in rows] == [110, 110, 120]


def test_a_snapshot_that_is_older_than_the_tops_before_its_outage_gives_the_mid(stored):
    book = book_with_mids({-1: 100, 5: 110, 10: 120})
    follow(book).stop(EARLIER + 31, "down", "closed: code 1006")
    book.blocks = dict([*book.blocks.items()][:2])
    book.open(EARLIER + 40)
    book.snapshot(EARLIER + 40)
    assert [row["mid"] for row in markouts(stored, book, (20, 21), (41, 42))] == [120, 110]
