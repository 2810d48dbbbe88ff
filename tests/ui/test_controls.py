"""Times, SQL and trades on the page are those that the command line gives."""

from decimal import Decimal

import pytest
from playwright.sync_api import expect

from depthline.records import times
from depthline.ui.server import serving

from .afternoon import at
from .books import Book
from .browsing import await_moment, cells, field, ladder, settle, visit

pytestmark = pytest.mark.slow

BTC = {"feed": "hl", "symbol": "BTC"}


def test_the_ladders_printed_time_names_the_same_book(page, url, books):
    visit(page, url, **BTC, at=at(40))
    printed = times.parse(page.locator("#ladder time").text_content())
    assert ladder(page) == books["BTC"].truth(printed)


@pytest.mark.parametrize(
    "text", ["2026-05-05T15:59:20+02:00", "2026-05-05 13:59:20+00:00", "2026-05-05T08:29:20-0530"]
)
def test_a_time_may_have_an_offset(page, url, text):
    moment = times.parse("2026-05-05T13:59:20Z")
    for escaped in (text.replace("+", "%2B"), text):
        page.goto(f"{url}?feed=hl&symbol=BTC&at={escaped}")
        await_moment(page, moment)
    visit(page, url, **BTC)
    page.get_by_label("Go to a time").fill(text)
    page.keyboard.press("Enter")
    await_moment(page, moment)


def test_a_typed_time_is_kept_in_the_overview_and_cleared_with_the_view(page, url):
    visit(page, url, **BTC)
    box = page.get_by_label("Go to a time")
    box.fill("2026-05-05 13:59:35")
    page.keyboard.press("Enter")
    page.get_by_label("Book", exact=True).select_option(label="All books")
    expect(page.locator("#overview .caption")).to_contain_text("live at 2026-05-05 13:59:35 UTC")
    page.get_by_role("link", name="Latest").click()
    expect(box).to_have_value("")


def test_escape_adds_one_history_entry_however_often_it_is_pressed(page, url):
    visit(page, url, **BTC, at=at(20))
    for _ in range(3):
        page.keyboard.press("Escape")
    assert field(page, "at") is None
    page.go_back()
    await_moment(page, at(20))


def test_copied_sql_gives_the_prices_on_the_panel(page, url, stored):
    page.context.grant_permissions(["clipboard-read"])
    visit(page, url, **BTC, span="1m", end=at(120), at=at(70))
    page.locator("#ladder").get_by_role("button", name="SQL").click()
    page.locator("#ladder pre").select_text()
    page.locator("canvas").press("Shift+ArrowRight")
    await_moment(page, at(72))
    settle(page)

    page.locator("#ladder").get_by_role("button", name="Copy").click()
    rows = stored.query(page.evaluate("navigator.clipboard.readText()")).result_rows
    assert {(side, Decimal(price)): Decimal(size) for side, price, size, *_ in rows} == ladder(page)


def test_a_quiet_book_of_one_level_and_whole_prices(page, db):
    book = (
        Book("hl", "BTC").open(at(0)).snapshot(at(1), {("bid", 999): 1, ("ask", 1000): 1, ("ask", 1001): 1})
    )
    for second in range(4, 400, 8):
        book.change(at(second)).trade(at(second), "buy", 1000, second)
        if second == 60:
            book.snapshot(at(second))
    book.change(at(402)).load(db)
    Book("l2", "ETH").open(at(0)).snapshot(at(400), {("bid", 9): 1}).load(db)
    with serving(db) as url:
        visit(page, url, **BTC, span="3s", at=at(402))
        expect(page.locator("#ladder footer")).to_contain_text("1 bid, 2 asks")
        expect(page.get_by_label("Group prices").locator("a")).to_have_text(["Off", "10"])
        assert [int(row[3]) for row in cells(page, "#trades tbody tr")] == [*range(396, 0, -8)]
        visit(page, url, feed="l2", symbol="ETH")
        expect(page.locator("#trades .body")).to_contain_text("Not collected")
