"""The page says when what it shows is not the present, and why."""

import time

import pytest
from playwright.sync_api import expect

from depthline.ui.server import serving
from tests.support.waiting import until

from .afternoon import at
from .books import MS, SECOND, Book, even_levels
from .browsing import await_moment, ladder, visit

pytestmark = pytest.mark.slow

BTC = {"feed": "hl", "symbol": "BTC"}


def test_a_lagging_pipeline_is_not_called_stopped_until_it_stops(page, db):
    def late():
        return time.time_ns() - 20 * SECOND

    book = Book("hl", "BTC").open(late()).snapshot(late() + MS, even_levels(100, 3)).load(db)
    notice = page.locator("#notice")

    def shows_lag_as_rows_arrive():
        book.change(late()).load(db)
        return "Rows are arriving" in notice.text_content() and page.get_by_text("1 of 1 live at").count()

    with serving(db) as url:
        page.goto(url)
        until(shows_lag_as_rows_arrive, interval=0.3)
        expect(page.locator("#pulse .badge")).to_have_text("lagging")
        expect(notice).to_contain_text("No book is live")
        expect(page.locator("#overview .caption")).to_have_text("0 of 1 live")


@pytest.mark.parametrize("fault", [lambda route: route.abort(), lambda _: None], ids=["fails", "hangs"])
def test_a_failed_poll_keeps_the_page_and_its_prices_true(page, url, books, fault):
    visit(page, url, **BTC, span="1m", end=at(120), at=at(70))
    page.locator("canvas").focus()
    page.locator("#trades .body").evaluate("body => body.scrollTop = 90")

    page.route("**/api/clock*", fault)
    expect(page.locator("#notice")).to_contain_text("The page is out of date")
    expect(page.locator("canvas")).to_be_focused()
    assert page.locator("#trades .body").evaluate("body => body.scrollTop") == 90

    page.keyboard.press("Shift+ArrowRight")
    await_moment(page, at(72))
    assert ladder(page) == books["BTC"].truth(at(72))

    page.unroute_all(behavior="ignoreErrors")
    expect(page.locator("#notice")).to_be_empty()


def test_imported_history_opens_at_its_end_beside_a_live_feed(page, db):
    history = Book("archive", "BTC").open(at(0)).snapshot(at(1), even_levels(100, 3), reason="imported")
    history.change(at(9), {("bid", 99): 7}).trade(at(8), "buy", 101, 2).load(db)
    now = time.time_ns()
    Book("hl", "BTC").open(now).snapshot(now + 1, even_levels(200, 3)).trade(now, "buy", 201, 1).load(db)
    with serving(db) as url:
        visit(page, url)
        expect(page.locator("#overview tbody tr", has_text="archive").locator(".status")).to_have_text(
            "imported"
        )
        page.locator("#overview tbody tr", has_text="archive").get_by_role("link", name="BTC").click()
        await_moment(page, at(9))
        assert ladder(page) == history.truth(at(9))
        expect(page.locator("#heatmap .caption")).to_have_text("2026-05-05 UTC, imported")
        expect(page.locator("#trades tbody tr")).to_have_text(["13:59:08.000buy1012"])
