"""Which mid a trade is priced against."""

from fractions import Fraction

from tests.conftest import unique
from tests.sql.market import EARLIER, SECOND, Block, Order, at
from tests.sql.recording import Recording, load
from tests.sql.results import view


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
