"""The page at a phone's, a laptop's and a desktop's width."""

import pytest
from playwright.sync_api import expect

from depthline.query import database
from depthline.ui.server import serving

from . import afternoon, merged_minute
from .afternoon import MARKUP, WALLETS, at
from .browsing import PHONE, visit

pytestmark = pytest.mark.slow

OVERVIEW = {"span": "5m", "end": at(116)}
VIEWS = [
    OVERVIEW,
    merged_minute.VIEW | {"at": at(25), "level": 40, "wallet": WALLETS[0]},
    {"feed": "odd", "symbol": MARKUP, "span": "5m", "at": at(116)},
]
_SIDEWAYS_SCROLLERS = """() => [...document.querySelectorAll("html, body *")]
    .filter((each) => each.matches("html") || ["auto", "scroll"].includes(getComputedStyle(each).overflowX))
    .filter((each) => each.scrollWidth > each.clientWidth)
    .map((each) => each.closest("[id]")?.id ?? each.nodeName)"""


@pytest.fixture(scope="module")
def everything(new_database):
    with database.connect(new_database()) as client, serving(client) as url:
        for book in [*afternoon.books(), merged_minute.book()]:
            book.load(client)
        yield url


@pytest.mark.parametrize("width", [390, 800, 1280, 1440])
def test_nothing_scrolls_sideways(page, everything, width):
    page.set_viewport_size({"width": width, "height": 800})
    for view in VIEWS:
        visit(page, everything, **view)
        assert page.evaluate(_SIDEWAYS_SCROLLERS) == []
        page.locator("header button[aria-expanded]").evaluate_all("all => all.forEach(each => each.click())")
        assert page.evaluate(_SIDEWAYS_SCROLLERS) == []


@pytest.mark.parametrize("width", [390, 1280])
def test_each_books_prices_cause_and_whole_strip_are_in_view(page, everything, width):
    page.set_viewport_size({"width": width, "height": 1200})
    visit(page, everything, **OVERVIEW)
    parts = page.locator("#overview td:is(.symbol, .bid, .ask, .status), #overview .strip").all()
    assert len(parts) == 7 * 5
    for part in parts:
        expect(part).to_be_in_viewport(ratio=0.99)
        assert part.evaluate("part => part.scrollWidth <= part.clientWidth + 1")
    assert page.locator(".strip").first.bounding_box()["width"] > 200


def test_a_phone_shows_the_heatmap_and_the_best_prices_at_once(page, everything):
    page.set_viewport_size(PHONE)
    visit(page, everything, feed="hl", symbol="BTC", at=at(70))
    for part in ("canvas", "#ladder .spread", "#ladder tr.bids >> nth=0", "#ladder time"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
    assert page.locator("#bar").bounding_box()["height"] < 100
