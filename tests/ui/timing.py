"""Times the page on a 20,000-level book: `python -m tests.ui.timing`."""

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

from .afternoon import at
from .books import MS, Book, even_levels
from .conftest import CHROMIUM_FLAGS

REPEATS = 7
SECONDS = 300


def deep_book():
    """About 220 level changes a second, all near the top."""
    levels = even_levels(63000, 10_000)
    book = Book("l4", "BTC").open(at(0)).snapshot(at(1), levels)
    book.levels = {key: size for key, size in book.levels.items() if abs(key[1] - 63000) < 100}
    return book.wander(at(1.02), at(SECONDS), 20 * MS)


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
    return {
        "open the book": median_ms(page, lambda _: page.goto(book), settled),
        "click a moment": median_ms(page, lambda n: page.mouse.click(300 + 90 * n, 300), moved),
        "open it with every level in the heatmap": median_ms(
            page, lambda _: page.goto(f"{book}&zoom=-8"), settled
        ),
    }


def main():
    with TemporaryDirectory() as data, with_clickhouse(Settings(), Path(data)) as settings:
        migrate(settings.clickhouse)
        with (
            database.connect(settings.clickhouse) as client,
            serving(client) as url,
            sync_playwright() as driver,
        ):
            deep_book().load(client)
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS)
            page = browser.new_page(viewport={"width": 1440, "height": 900})
            for action, ms in measure(page, url).items():
                print(f"{ms:6} ms  {action}")


if __name__ == "__main__":
    main()
