"""The page in a real browser, used as a person would."""

import re
import time
from contextlib import ExitStack
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from depthline.query import database
from depthline.records import times
from depthline.ui.server import serving

from .afternoon import LAST_ORDER_ID, MARKUP, WALLETS, at
from .books import MS, SECOND, Book, even_levels
from .browsing import await_moment, cells, field, ladder, settle, visit

pytestmark = pytest.mark.slow

COLOURS_DOWN_A_LINE = """(canvas, share) => {
    const width = parseFloat(getComputedStyle(canvas).getPropertyValue("--width"));
    const { data } = canvas.getContext("2d").getImageData(share * width, 40, 1, canvas.height - 120);
    return Array.from({ length: data.length / 4 }, (_, n) => [...data.slice(4 * n, 4 * n + 3)]);
}"""


def has_heat(page, share):
    """Whether any blue heat or green bid is drawn at this share of the time axis."""
    return any(
        green - red > 20 for red, green, _ in page.locator("canvas").evaluate(COLOURS_DOWN_A_LINE, share)
    )


def test_the_overview_shows_each_book_and_leads_to_its_outages(page, url):
    visit(page, url, end=at(87), span="5m")
    rows = {row[0]: row for row in cells(page, "#overview tbody tr")}
    assert rows["HYPE"][1:11] == ["l4", "live", "3.75", "40", "41", "2.00", "1", "246.91", "0.0", "98.8%"]
    assert rows["ETH"][2:9] == ["downno heartbeat", *"\N{EN DASH}" * 6]
    assert rows["BTC"][2:9] == ["syncingconnected", *"\N{EN DASH}" * 6]
    expect(page.locator("#overview .caption")).to_have_text("2 of 6 live at 2026-05-05 14:00:27 UTC")

    page.get_by_placeholder("Filter").fill("btc")
    expect(page.locator("#overview tbody tr")).to_have_count(1)
    page.get_by_title(
        "crossed from 2026-05-05 13:59:30.000 for 10 s: crossed: bid 63001 >= ask 63000"
    ).click()
    expect(page.locator("#ladder .body")).to_contain_text("No book at this momentcrossed: bid 63001")
    expect(page.get_by_text("Show it when it was last live")).to_have_attribute(
        "href", re.compile("13:59:29")
    )


def test_a_click_shows_the_book_as_it_was_and_the_address_keeps_it(page, url, books):
    visit(page, url, feed="hl", symbol="BTC", span="1m", end=at(120))
    assert [has_heat(page, share) for share in (0.2, 0.36, 0.42, 0.48, 0.7)] == [
        True,
        False,
        False,
        False,
        True,
    ]

    page.locator("canvas").click(position={"x": 200, "y": 200})
    moment = times.parse(field(page, "at"))
    assert at(68) < moment < at(76)
    await_moment(page, moment)
    assert ladder(page) == books["BTC"].truth(moment)

    page.keyboard.press("Shift+ArrowLeft")
    page.reload()
    await_moment(page, moment - 2 * SECOND)
    assert ladder(page) == books["BTC"].truth(moment - 2 * SECOND)

    page.locator("#ladder").get_by_role("button", name="SQL").click()
    expect(page.locator("#ladder pre")).to_contain_text(
        "FROM book_at(feed = 'hl', symbol = 'BTC', ts = toDateTime64("
    )


def test_an_outage_that_begins_in_the_last_column_reaches_the_edge(page, url):
    visit(page, url, feed="hl", symbol="BTC", span="5m", end=at(30))
    assert [has_heat(page, share) for share in (0.99, 0.999)] == [True, False]


def test_a_dead_collectors_book_is_blank_from_15_s_after_its_last_message(page, url, books):
    visit(page, url, feed="dead", symbol="ETH", span="1m", end=at(120))
    assert [has_heat(page, (second - 60) / 60) for second in (84, 86, 119)] == [True, False, False]
    expect(page.locator("#ladder .body")).to_contain_text("no heartbeat")
    expect(page.locator("#ladder .badge")).to_have_text("down")

    page.get_by_text("Show it when it was last live").click()
    await_moment(page, at(70))
    assert ladder(page) == books["ETH"].truth(at(70))


def test_stored_data_opens_on_its_last_live_moment_and_is_not_called_live(page, url):
    visit(page, url)
    expect(page.locator("#notice")).to_contain_text(
        "The newest stored message is from 2026-05-05 14:01:00 UTC"
    )
    expect(page.locator("#overview .badge")).to_have_text(["down"] * 6)

    page.locator("#overview").get_by_role("link", name=MARKUP, exact=True).click()
    expect(page.locator("#ladder .badge")).to_have_text("last live")
    assert cells(page, "#ladder tr.bids")[0][:2] == [
        "12,345,678,901.000000000000000001",
        "99,999,999,999,999,999,999.999999999999999999",
    ]
    expect(page.locator("#outages")).to_contain_text(f"closed: {MARKUP}")
    expect(page.locator("main img")).to_have_count(0)


def test_a_level_opens_into_its_queue(page, url):
    visit(page, url, feed="l4", symbol="HYPE", at=at(119))
    page.locator("#ladder tr.bids").first.click()
    expect(page.locator("#queue .wallet")).to_have_text(WALLETS[:2])
    assert [row[2:4] for row in cells(page, "#queue tbody tr")] == [["1.25", "0.00"], ["2.50", "1.25"]]
    expect(page.get_by_title(f"order {LAST_ORDER_ID}")).to_be_visible()

    page.go_back()
    expect(page.locator("#queue")).to_be_hidden()


def test_it_follows_a_market_from_nothing_until_the_server_is_gone(page, db):
    with ExitStack() as server:
        page.goto(server.enter_context(serving(db)) + "?feed=hl&symbol=BTC")
        expect(page.locator("main")).to_contain_text("No books yet")

        # Heartbeats are stored ahead of time, so that it stays live however slow the machine is.
        def live_for_a_while(book, since):
            for second in range(1, 300):
                book.change(since + second * SECOND)
            book.load(db)

        began = time.time_ns() - SECOND
        book = Book("hl", "BTC").open(began).snapshot(began + MS, even_levels(100, 3))
        live_for_a_while(book, began)
        expect(page.locator("#ladder .badge")).to_have_text("live")
        expect(page.locator("#pulse .badge")).to_have_text("following")
        shown = page.locator("#ladder time").get_attribute("title")
        expect(page.locator("#ladder time")).not_to_have_attribute("title", shown)

        db.command("DELETE FROM stored_book_diffs WHERE NOT is_snapshot AND status = 'live'")
        now = time.time_ns()
        live_for_a_while(book.open(now).snapshot(now + 1, even_levels(200, 3)), now)
        expect(page.locator("#ladder tr.bids").first).to_contain_text("199.5")

    expect(page.locator("#notice")).to_contain_text("The page is out of date")
    expect(page.locator("#pulse")).to_have_text("disconnected")
    expect(page.locator("#ladder .badge")).to_have_text("was live")


def test_an_address_that_makes_no_sense_is_explained(page, url):
    page.goto(f"{url}?{urlencode({'feed': MARKUP, 'symbol': 'BTC'})}")
    expect(page.locator("main")).to_contain_text(f"The feed “{MARKUP}” has stored nothing about “BTC”")
    page.goto(f"{url}?symbol=BTC&span=constructor&end=2026-02-31&zoom=x&group=0&level=-1")
    settle(page)
    expect(page.locator("#overview tbody tr")).to_have_count(6)
    for ignored in ("span=constructor", "end=2026-02-31", "zoom=x", "group=0", "level=-1"):
        expect(page.locator("#notice")).to_contain_text(f"cannot read {ignored}")


def test_the_controls_change_the_view(page, url):
    visit(page, url, feed="hl", symbol="BTC", span="1m")
    page.get_by_label("Go to a time").fill("2026-05-05 13:59:20.5")
    page.keyboard.press("Enter")
    expect(page.locator("#ladder time")).to_have_text("2026-05-05 13:59:20.500")

    page.get_by_label("Group prices").get_by_text("100", exact=True).click()
    expect(page.locator("#ladder tr.asks").first).to_contain_text("63,100")
    for _ in range(3):
        with page.expect_response(re.compile("api/heatmap")):
            page.get_by_title("Show more prices").click()
    expect(page.locator(".legend")).to_contain_text("in each row of 2.5")

    corner = "canvas => canvas.getContext('2d').getImageData(canvas.width - 200, 100, 1, 1).data[0]"
    light = page.locator("canvas").evaluate(corner)
    page.get_by_title("Light or dark").click()
    assert page.locator("canvas").evaluate(corner) < 50 < light

    page.get_by_label("Book", exact=True).select_option(label="ETH · dead")
    expect(page).to_have_title("ETH · dead · Depthline")
    expect(page.locator("#ladder time")).to_have_text("2026-05-05 13:59:20.500")
    page.keyboard.press("Escape")
    expect(page.locator("#ladder .badge")).to_have_text("last live")


def test_a_book_of_20000_levels_is_all_counted_but_not_all_sent(page, new_database):
    with database.connect(new_database()) as client, serving(client) as url:
        Book("l4", "BTC").open(at(0)).snapshot(at(1), even_levels(63000, 10_000)).change(at(9)).load(client)
        visit(page, url, feed="l4", symbol="BTC", group=100, zoom=-12)
        expect(page.locator("#ladder footer")).to_contain_text("10,000 bids, 10,000 asks")
        assert sum(ladder(page).values()) == 30_000
        visit(page, url, feed="l4", symbol="BTC")
        assert len(ladder(page)) == 200
