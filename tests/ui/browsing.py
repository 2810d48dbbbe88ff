"""What the browser tests do on the page, and read from it."""

from decimal import Decimal
from urllib.parse import urlencode

from playwright.sync_api import expect

from depthline.records import times

PHONE = {"width": 390, "height": 844}


def visit(page, url, **view):
    page.goto(
        f"{url}?{urlencode({k: times.format_iso(v) if k in ('at', 'end') else v for k, v in view.items()})}"
    )
    settle(page)


def settle(page):
    expect(page.locator(".panel").first).to_be_visible()
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    expect(page.locator(".error .message")).to_have_count(0)


def cells(page, rows):
    return page.locator(rows).evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.innerText))"
    )


def ladder(page):
    return {
        (side, Decimal(price.replace(",", ""))): Decimal(size.replace(",", ""))
        for side in ("bid", "ask")
        for price, size, *_ in cells(page, f"#ladder tr.{side}s")
    }


def field(page, name):
    """Its value in the page's address. `page.url` is a copy, which can lag a click or a drag."""
    return page.evaluate("name => new URLSearchParams(location.search).get(name)", name)


def await_moment(page, ts):
    expect(page.locator("#ladder time")).to_have_attribute("title", times.format_iso(ts))
