"""A merged book's legs, a perp's statistics, and one wallet's orders and executions."""

import pytest
from playwright.sync_api import expect

from depthline.query import database
from depthline.ui.server import serving

from . import merged_minute
from .afternoon import MARKUP, WALLETS, at
from .browsing import await_moment, cells, ladder, settle, visit
from .merged_minute import VIEW

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def merged(new_database):
    with database.connect(new_database()) as client, serving(client) as url:
        merged_minute.book().load(client)
        yield url


def lane(page, name):
    return page.locator(".lane").filter(has=page.get_by_text(name, exact=True))


def test_a_leg_fails_and_the_book_carries_on(page, merged):
    visit(page, merged, **VIEW)
    expect(page.locator("#legs .caption")).to_have_text("1 leg outage, 1 disagreement")
    expect(lane(page, "hydro").locator("a")).to_have_count(0)

    lane(page, "qn").locator("a[data-status=down]").click()
    await_moment(page, at(20))
    expect(lane(page, "qn")).to_contain_text(f"from 13:59:20.000 for 10 s: closed: {MARKUP}")
    expect(lane(page, "Merged book").locator(".badge")).to_have_text("live")
    assert len(ladder(page)) == 3
    strip, marker = lane(page, "qn").locator("a[data-status=down]"), page.locator(".marker")
    assert strip.bounding_box()["x"] == pytest.approx(marker.bounding_box()["x"], abs=1.5)


def test_a_published_disagreement_is_on_the_leg_and_on_the_book(page, merged):
    visit(page, merged, **VIEW, at=at(44.5))
    for name in ("qn", "Merged book"):
        expect(lane(page, name)).to_contain_text(
            "at height 1,234 qn was overruled, and the book may be wrong"
        )


def test_a_dead_collectors_legs_are_not_called_live(page, merged):
    visit(page, merged, **VIEW | {"end": at(230)})
    expect(page.locator(".lane .badge")).to_have_text(["down", "unknown", "unknown"])


def test_an_ordinary_book_has_no_legs_or_statistics(page, url):
    visit(page, url, feed="hl", symbol="BTC")
    expect(page.locator("#legs")).to_be_hidden()
    expect(page.locator("#statistics .caption")).to_have_text("none stored for this market and time")


@pytest.mark.parametrize(
    ("second", "values"),
    [(12, ["40.101", "1,234.5", "-0.0000125", "0.00001"]), (190, ["stale", "stale", "stale", "0.00001"])],
)
def test_statistics_are_those_of_the_moment(page, merged, second, values):
    visit(page, merged, **VIEW, at=at(second))
    expect(page.locator(".statistic .value")).to_have_text(values)


def test_a_queue_leads_to_a_wallets_orders_and_executions(page, merged):
    visit(page, merged, **VIEW, level=40)
    page.locator("#queue").get_by_text(WALLETS[0]).click()
    expect(page.locator("#wallet .orders tbody tr")).to_have_count(2)
    assert cells(page, "#wallet .orders tbody tr") == [
        ["bid", "40", "2.5", "2", "1.25"],
        ["ask", "41", "2.0", "1", "0.00"],
    ]
    assert cells(page, "#wallet .executions tbody tr") == [
        ["13:59:50", "buy maker", "40", "0.25", "-0.01"],
        ["13:59:10", "buy maker", "40", "0.50", "-0.01"],
    ]
    page.locator("#wallet").get_by_role("link", name="Close").click()
    settle(page)
    expect(page.locator("#wallet")).to_be_hidden()


def test_executions_that_nobody_collected_are_not_none(page, url):
    visit(page, url, feed="l4", symbol="HYPE", at=at(119), wallet=WALLETS[0])
    expect(page.locator("#wallet .executions")).to_contain_text("Not collected")
