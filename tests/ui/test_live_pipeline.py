"""The page over a whole pipeline: simulated venues, Kafka, the three stages and ClickHouse."""

import pytest
from playwright.sync_api import expect

from depthline.demo import audit
from depthline.simulator import Shape
from depthline.ui.server import serving
from tests.chaos.run import collect_fills

from .browsing import ladder

pytestmark = pytest.mark.slow


def test_it_follows_a_merged_book_through_a_vendors_outage_and_the_collectors_death(page, pipeline):
    shape = Shape(symbols=("BTC",), orders=100, diffs_per_block=8, takers_per_diff=0.2)
    running = pipeline(stages=(), merged={"hl": {}}, shape=shape)
    collect_fills(running)
    producer, *_ = running.start("produce", "process", "sink")
    with serving(running.db) as url:
        page.goto(f"{url}?feed=hl&symbol=BTC&span=5m")
        badge = page.locator("#ladder .badge")
        expect(badge).to_have_text("live")
        expect(page.locator(".lane .badge")).to_have_text(["live"] * 3)
        expect(page.locator("#trades tbody tr").first).to_be_visible()

        running.venues.quicknode.disconnect()
        expect(page.locator(".lane", has_text="quicknode").locator("a[data-status=down]")).to_be_visible()
        expect(page.locator(".lane", has_text="Merged book").locator("a[data-status=down]")).to_have_count(0)

        assert running.pause_until_right() == []
        levels = audit.true_levels(
            running.venues.truth("quicknode-l4-updates", "BTC"), "quicknode-l4-updates"
        )
        truth = {(side, price): size for side, price, size, _ in levels}
        running.until(lambda: ladder(page) == truth)

        running.kill(producer)
        expect(badge).not_to_have_text("live")
