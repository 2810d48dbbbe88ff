"""Times the page on a 20,000-level book, and on whole days of busy books: `python -m tests.ui.timing`."""

import shutil
import statistics
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from depthline.config.settings import Settings
from depthline.local.servers import with_clickhouse
from depthline.query import database
from depthline.sinks.migrations import migrate
from depthline.ui.server import serving
from tests.support.waiting import until

from . import busy_day
from .afternoon import at
from .books import MS, Book, even_levels
from .conftest import CHROMIUM_FLAGS

REPEATS = 7
SECONDS = 300
DAYS = (busy_day.ARCHIVE, busy_day.DEEP, busy_day.FULL_DEPTH)


def deep_book():
    """About 220 level changes a second, all near the top."""
    levels = even_levels(63000, 10_000)
    book = Book("l4", "BTC").open(at(60)).snapshot(at(61), levels)
    book.levels = {key: size for key, size in book.levels.items() if abs(key[1] - 63000) < 100}
    return book.wander(at(61.02), at(60 + SECONDS), 20 * MS)


def median_ms(page, act, is_done):
    def once(repeat):
        started = time.perf_counter()
        act(repeat)
        page.wait_for_function(is_done)
        return 1000 * (time.perf_counter() - started)

    return round(statistics.median(map(once, range(REPEATS))))


def measure(page, url):
    settled = "() => document.querySelector('.legend') && !document.querySelector('[aria-busy=true]')"
    moved = "() => new URLSearchParams(location.search).get('at') === document.querySelector('time').title"
    book = f"{url}?feed=l4&symbol=BTC&span=5m"

    def opening(address):
        return median_ms(page, lambda _: page.goto(address), settled)

    return {
        "open the book": opening(book),
        "click a moment": median_ms(page, lambda n: page.mouse.click(300 + 90 * n, 300), moved),
        "open it with every level in the heatmap": opening(f"{book}&zoom=-8"),
        **{
            f"open a day of the feed {day.feed}": opening(f"{url}?feed={day.feed}&symbol=BTC&span=24h")
            for day in DAYS
        },
    }


def main():
    with TemporaryDirectory() as data, with_clickhouse(Settings(), Path(data)) as settings:
        migrate(settings.clickhouse)
        with (
            database.connect(settings.clickhouse) as client,
            serving(client) as url,
            sync_playwright() as driver,
        ):
            for book in (deep_book(), *DAYS):
                book.load(client)
            until(lambda: not client.command("SELECT count() FROM system.merges"), timeout=600)
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS)
            page = browser.new_page(viewport={"width": 1440, "height": 900})
            for action, ms in measure(page, url).items():
                print(f"{ms:6} ms  {action}")


if __name__ == "__main__":
    main()
