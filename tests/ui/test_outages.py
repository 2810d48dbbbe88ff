"""What the page says of outages: their true times, and what is unknown during them."""

import time

import pytest
from playwright.sync_api import expect

from depthline.query import database
from depthline.records import times
from depthline.ui.server import serving

from .afternoon import WALLETS, at
from .books import MS, SECOND, Book, even_levels
from .browsing import await_moment, cells, field, ladder, visit

pytestmark = pytest.mark.slow

DAY = 86_400


def with_a_gap(symbol, topic):
    """Its message at 20 s on that topic was never stored. The next snapshot is at 40 s."""
    book = Book("l4", symbol).open(at(0))
    for second in range(5, 61, 5):
        if second in (5, 40):
            book.snapshot(at(second), {("bid", 40): 1, ("ask", 41): 2})
            book.orders(at(second), [("bid", 40, 1, 1, WALLETS[0]), ("ask", 41, 2, 2, WALLETS[1])])
        else:
            book.change(at(second)).order_heartbeat(at(second))
    book.messages[topic] = [message for message in book.messages[topic] if message["ts_recv"] != at(20)]
    return book


@pytest.fixture(scope="module")
def gaps(new_database):
    with database.connect(new_database()) as client, serving(client) as url:
        with_a_gap("LEVELS", "book-diffs").load(client)
        with_a_gap("ORDERS", "order-diffs").load(client)
        yield url


def test_the_filter_keeps_a_venues_outages(page, url):
    visit(page, url, end=at(120), span="5m", filter="layerakira")
    assert [row[3] for row in cells(page, "#outages tbody tr")] == ["odd", "odd"]


@pytest.mark.parametrize(
    ("book", "end", "began", "length"),
    [
        ({"feed": "hl", "symbol": "BTC"}, 36, at(30), "10 s"),
        ({"feed": "lossy", "symbol": "SOL"}, 50, at(15) + 1, "45 s"),
        ({"feed": "lossy", "symbol": "XRP"}, 100, at(60) + 1, "≥ "),
        ({"feed": "dead", "symbol": "ETH"}, 3 * DAY, at(85), "≥ "),
    ],
    ids=["announced", "missing messages", "torn snapshot", "dead for days"],
)
def test_an_outage_keeps_its_true_times_in_a_shorter_period(page, url, book, end, began, length):
    start = times.format_iso(began)[:23].replace("T", " ")
    visit(page, url, filter=book["symbol"], span="3s", end=at(end))
    assert [row[0] for row in cells(page, "#outages tbody tr")] == [start]

    visit(page, url, **book, span="3s", end=at(end))
    ((shown_start, shown_length, *_),) = cells(page, "#outages tbody tr")
    assert (shown_start, shown_length[: len(length)]) == (start, length)

    page.locator("#outages tbody tr").click()
    await_moment(page, began)
    expect(page.locator("#ladder .body")).to_contain_text(f"Not live from {start} for {length}")
    expect(page.locator("#outages tr[aria-selected]")).to_be_in_viewport()


def test_only_the_chosen_outage_is_marked(page, url):
    visit(page, url, feed="hl", symbol="BTC", span="5m", end=at(120), at=at(33))
    expect(page.locator("#outages tr[aria-selected]")).to_have_count(1)
    expect(page.locator("#outages tr[aria-selected]")).to_contain_text("crossed")


def test_an_open_outage_grows_after_it_is_clicked(page, db):
    began = time.time_ns() - 3 * SECOND
    book = Book("hl", "BTC").open(began).snapshot(began + MS, even_levels(100, 3))
    book.invalidate(began + SECOND, "down", "closed: code 1006")
    for second in range(2, 400):
        book.change(began + second * SECOND)
    book.load(db)
    with serving(db) as url:
        visit(page, url, feed="hl", symbol="BTC", span="15m")
        page.locator("#outages").get_by_text("closed: code 1006").click()
        await_moment(page, began + SECOND)
        assert field(page, "end")
        for length in (page.locator("#outages tr[aria-selected] .number"), page.get_by_text("Not live from")):
            expect(length).not_to_have_text(length.text_content())


def test_the_last_live_moment_is_before_the_missing_messages(page, url, books):
    visit(page, url, feed="lossy", symbol="SOL", at=at(50))
    page.get_by_text("Show it when it was last live").click()
    await_moment(page, at(15))
    assert ladder(page) == books["SOL"].truth(at(15))


def test_a_book_with_missing_levels_shows_no_orders(page, gaps):
    visit(page, gaps, feed="l4", symbol="LEVELS", at=at(30), level=40, wallet=WALLETS[0])
    for orders in ("#queue .body", "#wallet .orders"):
        expect(page.locator(orders)).to_contain_text("No book at this momentmissing messages")


def test_missing_orders_are_an_outage_and_not_an_empty_queue(page, gaps):
    visit(page, gaps, feed="l4", symbol="ORDERS", span="1m", end=at(60), at=at(30), level=40)
    expect(page.locator("#ladder .badge")).to_have_text("was live")
    expect(page.locator("#queue .body")).to_contain_text("The orders are unknownmissing order messages")
    assert cells(page, "#outages tr[aria-selected]") == [
        ["2026-05-05 13:59:15.000", "25 s", "levels only", "missing order messages: some were not stored"]
    ]

    visit(page, gaps, feed="l4", symbol="ORDERS", at=at(45), level=39)
    expect(page.locator("#queue .body")).to_contain_text("No orders at this price")
    visit(page, gaps, feed="l4", symbol="ORDERS", at=at(45), level=40)
    expect(page.locator("#queue .wallet")).to_have_text(WALLETS[:1])
