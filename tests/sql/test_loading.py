"""What the views say while messages are still arriving, or when they are odd."""

from fractions import Fraction

import pytest

from depthline.sinks.deletion import Span, delete
from tests.conftest import unique
from tests.sql.market import EARLIER, Block, Order, at, blocks, levels
from tests.sql.recording import Recording, load, load_topic
from tests.sql.results import ask, assert_rows, view


def recording(made, **options):
    book = Recording(unique("f"), [b._replace(ts=b.ts + at(EARLIER) - at(0)) for b in made], **options)
    book.open(EARLIER)
    book.snapshot(EARLIER)
    return book


def prices(client, name, book, ts):
    return {row["price"] for row in view(client, name, **book.names, ts=ts)}


@pytest.mark.parametrize(("topic", "name"), [("book-diffs", "book_at"), ("order-diffs", "orders_at")])
def test_a_message_counts_only_when_all_of_it_is_loaded(stored, topic, name):
    opening = blocks(3, 0)[0]
    more = {i: Order(i, "0xaa", "bid", Fraction(i), Fraction(1), i) for i in range(1, 30)}
    book = recording(
        [opening, Block(at(1), [("add", o, None) for o in more.values()], opening.orders | more)]
    )
    book.follow(EARLIER + 2)
    snapshot, change = ([m for m in book.messages[topic] if m["seq"] == seq] for seq in (1, 2))
    before, now = {order.price for order in opening.orders.values()}, at(EARLIER + 1.5)

    load_topic(stored, topic, snapshot[1:] * 2)  # as many rows as it has parts
    assert prices(stored, name, book, now) == set()
    load_topic(stored, topic, snapshot[:1] + change[:-1])
    assert prices(stored, name, book, now) == before
    if topic == "book-diffs":
        (row,) = view(stored, "book_snapshots", **book.names, start=now, end=now + 1, step=0.5, depth=99)
        assert {*row["bid_prices"], *row["ask_prices"]} == before
    load_topic(stored, topic, change[-1:])
    assert prices(stored, name, book, now) == before | set(more)


@pytest.mark.parametrize("topic", ["top-of-book", "venue-quotes"])
def test_a_quote_that_is_loaded_twice_is_one_row(stored, topic):
    book = recording(blocks(4, 20))
    book.follow(EARLIER + 20)
    tops = [top for top in book.messages["top-of-book"] if top["bid"] and top["ask"]]
    for _ in range(2):
        load_topic(stored, topic, tops)
    query = f"SELECT * FROM {topic.replace('-', '_')} WHERE feed = '{book.feed}' ORDER BY ts_recv"
    expected = [
        {"ts_recv": top["ts_recv"], "bid_price": top["bid"]["price"], "ask_size": top["ask"]["size"]}
        for top in tops
    ]
    assert_rows(ask(stored, query), expected)


def test_a_top_is_not_carried_over_a_hole_in_its_own_topic(stored):
    book = recording(blocks(4, 20))
    book.follow(EARLIER + 20)
    tops = book.messages["top-of-book"]
    del tops[3]
    load(stored, book)
    quotes = view(stored, "quotes", **book.names, start=at(EARLIER), end=at(EARLIER + 20))
    assert (quotes[2]["ts_end"], quotes[3]["ts_start"]) == (tops[2]["ts_recv"] + 1, tops[3]["ts_recv"])


def test_a_book_with_one_side_has_no_mid(stored):
    book = recording([Block(at(-1), [], {1: Order(1, "0xaa", "bid", Fraction(5), Fraction(2), 1)})])
    load(stored, book)
    ts = at(EARLIER)
    bars = view(stored, "spread_bars", **book.names, start=ts, end=ts + 10**9, step=1)
    assert_rows(bars, [{"quoted_seconds": 0, "spread_bps": None, "close": None}])
    assert_rows(view(stored, "depth_within", **book.names, ts=ts, bps=5), [{"mid": None, "size": None}])
    assert_rows(
        view(stored, "slippage", **book.names, ts=ts, size=1),
        [{"available": 0, "vwap": None}, {"available": 1, "vwap": 5.0, "slippage_bps": None}],
    )


def test_the_largest_and_smallest_numbers_stay_exact_under_an_awkward_name(stored):
    unit = Fraction(1, 10**18)
    most = 10**20 - unit
    orders = {1: Order(1, "0xaa", "bid", most - unit, most, 1), 2: Order(2, "0xaa", "ask", most, unit, 1)}
    book = recording([Block(at(-1), [], orders)], symbol="it's\\ {a:b} %s é")
    load(stored, book)
    assert_rows(
        view(stored, "depth_within", **book.names, ts=at(EARLIER), bps=1),
        [
            {"mid": most - unit / 2, "size": size, "notional": price * size}
            for side in ("bid", "ask")
            for price, size, _ in levels(orders, side)
        ],
    )


def test_deleting_a_span_leaves_other_times_and_feeds(db, clickhouse):
    book, other = recording(blocks(5, 9)), recording(blocks(5, 9))
    for each in (book, other):
        each.follow(EARLIER + 9)
    load(db, book, other)
    delete(db, clickhouse, "book-diffs", book.feed, [Span(at(EARLIER + 3), at(EARLIER + 6))])

    def times_of(feed):
        return {row["ts_recv"] for row in ask(db, f"SELECT ts_recv FROM book_diffs WHERE feed = '{feed}'")}

    assert times_of(book.feed) == {
        t for t in times_of(other.feed) if not at(EARLIER + 3) <= t <= at(EARLIER + 6)
    }
    assert set() < times_of(book.feed) < times_of(other.feed)
