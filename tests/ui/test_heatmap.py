"""The heatmap in a real browser: moving about it, and what it says."""

import re
import time
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from depthline.query import database
from depthline.records import times
from depthline.ui.server import serving

from .afternoon import at
from .books import MS, SECOND, Book, even_levels
from .browsing import PHONE, field, settle, visit

pytestmark = pytest.mark.slow

RALLY = {"feed": "book", "symbol": "BTC", "span": "1m", "end": at(60)}
_LIQUIDATION = """
INSERT INTO stored_liquidations (feed, venue, symbol, ts_recv, ts_event, order_id, side, price, size)
SELECT 'fills', 'hyperliquid', 'BTC', fromUnixTimestamp64Nano({ts:Int64}) AS ts, ts, {id:UInt64},
    {side:String}, {price:UInt32}, {size:String}
"""
_PIXELS_OF_COLOUR = """(canvas, name) => {
    const style = getComputedStyle(canvas);
    const wanted = style.getPropertyValue(name).match(/\\w\\w/g).map((hex) => parseInt(hex, 16));
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const seconds = new Set();
    for (let n = 0; n < data.length; n += 4) {
        const share = ((n / 4) % canvas.width) / parseFloat(style.getPropertyValue("--width"));
        if (wanted.every((value, band) => data[n + band] === value)) seconds.add(Math.round(60 * share));
    }
    return [...seconds];
}"""


@pytest.fixture(scope="module")
def rally(new_database):
    """Its mid is 1,000 + 10 a second, and it is down from 40 s to 45 s. Another feed has its trades."""
    book = Book("book", "BTC").open(at(0))
    for second in (*range(1, 40), *range(45, 61)):
        book.snapshot(at(second), even_levels(1000 + 10 * second, 10, size=800_000_000))
        if second == 39:
            book.invalidate(at(40), "down", "closed: code 1006")
    fills = Book("fills", "BTC").open(at(0)).trade(at(20.1), "sell", 1200, 9)
    liquidations = [(20.1, "sell", 1200, "1.25"), (20.1, "sell", 1199, "2"), (42.1, "buy", 1420, "7")]
    with database.connect(new_database()) as client, serving(client) as url:
        book.load(client)
        fills.load(client)
        for n, (second, side, price, size) in enumerate(liquidations):
            client.command(
                _LIQUIDATION, {"ts": at(second), "id": n, "side": side, "price": price, "size": size}
            )
        yield url


def spot(page, across, down=0.5):
    """The point on the page at these shares of the plot's width and of the prices' height."""
    canvas = page.locator("canvas")
    box = canvas.bounding_box()
    width = canvas.evaluate("canvas => parseFloat(getComputedStyle(canvas).getPropertyValue('--width'))")
    return box["x"] + across * width, box["y"] + down * (box["height"] - 66)


def redrawn(page):
    """Waits until the heatmap has been drawn for the address."""
    page.wait_for_function("() => document.getElementById('heatmap')?.dataset.view === location.search")
    settle(page)


def middle_price(page):
    redrawn(page)
    page.mouse.move(*spot(page, 0.25))
    price = page.locator(".readout dt:text-is('Price') + dd").text_content()
    return Decimal(price.split()[0].replace(",", ""))


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def test_a_shorter_span_keeps_the_chosen_moment_in_view(page, rally):
    visit(page, rally, **RALLY)
    page.locator("#outages").get_by_text("closed: code 1006").click()
    expect(page.locator(".marker")).to_be_visible()
    page.get_by_role("link", name="3s", exact=True).click()
    page.wait_for_url(re.compile("span=3s"))
    redrawn(page)
    assert page.locator(".marker").bounding_box()["x"] == pytest.approx(spot(page, 0.5)[0], abs=6)
    page.mouse.move(*spot(page, 0.55))
    expect(page.locator(".readout")).to_contain_text("closed: code 1006")


def test_a_link_drawn_before_a_click_keeps_the_clicked_moment(page, url):
    visit(page, url, feed="l4", symbol="HYPE", span="1m", end=at(120))
    held = []
    page.route("**/api/*", lambda route: held.append(route))
    page.mouse.click(*spot(page, 0.5))
    moment = field(page, "at")
    assert at(89) < times.parse(moment) < at(91)

    page.locator("#ladder tr.bids").first.click()
    page.get_by_title("Show more prices").click()
    page.get_by_role("link", name="5m", exact=True).click()
    assert [field(page, name) for name in ("at", "level", "zoom", "span")] == [moment, "40", "-1", "5m"]
    page.unroute_all(behavior="ignoreErrors")


def test_the_readout_follows_a_live_market_under_a_still_pointer(page, db):
    began = time.time_ns() - 30 * SECOND
    book = Book("hl", "BTC").open(began).snapshot(began + MS, even_levels(100, 3))
    for second in range(1, 400):
        book.change(began + second * SECOND)
    book.load(db)
    with serving(db) as url:
        page.goto(f"{url}?feed=hl&symbol=BTC&span=15s")
        expect(page.locator(".legend")).to_be_visible()
        page.mouse.move(*spot(page, 0.5))
        shown = page.locator(".readout dt:text-is('Time') + dd")
        expect(shown).not_to_have_text(shown.text_content())


@pytest.mark.parametrize(("second", "mid"), [(12, 1120), (42, 1390)], ids=["live", "in an outage"])
def test_zooming_in_centres_on_the_moments_price(page, rally, second, mid):
    visit(page, rally, **RALLY, at=at(second), zoom=3)
    assert abs(middle_price(page) - mid) <= 5


def test_dragging_and_keys_pan_and_the_address_keeps_it(page, rally):
    visit(page, rally, **RALLY, at=at(30), zoom=2)
    page.mouse.move(*spot(page, 0.25, 0.25))
    above = Decimal(page.locator(".readout dd").nth(1).text_content().split()[0].replace(",", ""))
    drag(page, spot(page, 0.5, 0.25), spot(page, 0.5, 0.5))
    assert abs(middle_price(page) - above) <= 5
    assert times.parse(field(page, "at")) == at(30)

    page.keyboard.press("ArrowDown")
    lower = middle_price(page)
    assert lower < above - 10
    page.reload()
    assert middle_price(page) == lower

    drag(page, spot(page, 0.25), spot(page, 0.5))
    assert abs(times.parse(field(page, "end")) - at(45)) < 200 * MS
    assert times.parse(field(page, "at")) == at(30)

    page.get_by_role("link", name="Fit").click()
    assert (field(page, "price"), field(page, "zoom")) == (None, None)


def test_a_finger_pans_and_a_tap_reads(browser, rally):
    with browser.new_context(viewport=PHONE, has_touch=True) as context:
        page = context.new_page()
        visit(page, rally, **RALLY, at=at(30), zoom=2)
        page.locator("canvas").scroll_into_view_if_needed()
        touch = context.new_cdp_session(page)
        for kind, downs in (("Start", [0.3]), ("Move", [0.4]), ("Move", [0.55]), ("End", [])):
            points = [dict(zip("xy", spot(page, 0.5, down), strict=True)) for down in downs]
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        page.wait_for_url(re.compile("price="))
        assert 1340 < Decimal(field(page, "price")) < 1400
        redrawn(page)
        page.touchscreen.tap(*spot(page, 0.26))
        expect(page.locator(".readout")).to_contain_text("Bid1,149.5")


def test_the_legend_is_whole_on_a_phone(page, rally):
    page.set_viewport_size(PHONE)
    visit(page, rally, **RALLY, zoom=3)
    expect(page.locator(".legend")).to_have_text("≤ 200M≥ 2.4B in each row of 1")
    for part in page.locator("#heatmap .key span").all():
        part.scroll_into_view_if_needed()
        box = part.bounding_box()
        assert 0 < box["x"] < box["x"] + box["width"] < PHONE["width"] - 6


def test_a_span_far_longer_than_the_data_is_explained(page, rally):
    visit(page, rally, feed="book", symbol="BTC", span="24h")
    expect(page.locator("#heatmap .note")).to_contain_text("live for only 54 s of this period")
    page.get_by_text("Show its last 1m").click()
    expect(page.locator("#heatmap .note")).to_be_hidden()
    assert 1200 < middle_price(page) < 1400


def test_prices_far_from_the_market_are_explained(page, rally):
    visit(page, rally, **RALLY, price=90_000)
    expect(page.locator("#heatmap .note")).to_contain_text("Nothing rests at these prices")
    page.get_by_text("Show the market").click()
    expect(page.locator("#heatmap .note")).to_be_hidden()


def test_liquidations_come_from_the_feed_of_the_trades_and_show_in_an_outage(page, rally):
    visit(page, rally, **RALLY)
    seconds = set(page.locator("canvas").evaluate(_PIXELS_OF_COLOUR, "--liquidation"))
    assert {20, 42} <= seconds <= {19, 20, 21, 41, 42, 43}
    expect(page.locator("#heatmap .key")).to_contain_text("Liquidated: ▼ longs ▲ shorts")
    page.mouse.move(*spot(page, 19.9 / 60))
    expect(page.locator(".readout")).to_contain_text("Sold9Longs liquidated3.25")
    page.mouse.move(*spot(page, 41.9 / 60))
    expect(page.locator(".readout")).to_contain_text("closed: code 1006Shorts liquidated7")
