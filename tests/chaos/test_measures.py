"""The measures of a hostile run can fail: each is shown the messages of a good and of a bad pipeline."""

import time
from collections import defaultdict
from functools import partial

import pytest

from depthline.demo import audit, trade_audit
from depthline.kafka import topics
from depthline.records import avro
from depthline.records.times import SECOND
from depthline.simulator import Shape, Venues
from tests.chaos import hostile, side_effects, trades, wrong_periods
from tests.chaos.timeline import Timelines

BUSY = Shape(("BTC", "ETH"), orders=200, diffs_per_block=100)
TRADING = Shape(("BTC", "ETH"), orders=100, diffs_per_block=10, takers_per_diff=0.5)


class Published:
    """One feed's output, on a market that makes a block each second. Times are seconds from its start."""

    def __init__(self, monkeypatch, feed_type, venue, shape=BUSY):
        self.ts_start = time.time_ns() // SECOND * SECOND
        times_ms = iter(range(self.ts_start // 10**6, 1 << 62, 1000))
        monkeypatch.setattr("depthline.simulator.venues._now_ms", lambda: next(times_ms))
        self.venues = Venues(shape=shape)
        self.heights = [self.venues.market.height] + [self.venues.step().height for _ in range(60)]
        self.type, self.venue, self.outputs = feed_type, venue, defaultdict(list)
        table = {"type": feed_type, "symbols": ["BTC", "ETH"], "quiet_check_seconds": 10, "audit_seconds": 10}
        self.feeds = {"feed": table}

    def ts(self, second):
        return self.ts_start + second * SECOND

    def book(self, seconds, symbol="BTC", as_of=None, status="live", alter=False):
        for second in seconds:
            true_second = second if as_of is None else as_of
            truth = self.venues.truth(self.type, symbol, ts_event=self.ts(true_second))
            names = "side", "price", "size", "orders"
            rows = [dict(zip(names, level, strict=True)) for level in audit.true_levels(truth, self.type)]
            rows[-1]["size"] += alter
            header = {"status": status, "is_snapshot": True, "depth_limit": None, "part": 0, "parts": 1}
            stamp = {"ts_event": self.ts(true_second), "height": self.heights[true_second]}
            self.send(
                topics.BOOK_DIFFS, symbol, second, header | stamp | {"rows": rows, "total_rows": len(rows)}
            )

    def send(self, topic, symbol, second, fields):
        common = {
            "feed": "feed",
            "venue": "",
            "symbol": symbol,
            "ts_recv": self.ts(second),
            "run": 1,
            "seq": 1,
        }
        self.outputs[topic, f"feed:{symbol}".encode()].append(avro.current(topic).write(common | fields))

    def compare_trades(self, due):
        def due_spans(feed, symbol):
            return [tuple(map(self.ts, due))] if symbol == "BTC" else []

        return trade_audit.compare(
            self.venues, self.feeds, partial(trades.published_rows, self.outputs), due_spans
        )

    def episodes(self, fault, symbol="BTC"):
        return [hostile.Episode(fault, self.venue, symbol, *map(self.ts, (5, 45, 49)))] if fault else []

    def timelines(self):
        return Timelines(self.venues, self.feeds, self.outputs)

    def measure(self, fault, **more):
        return wrong_periods.measure(
            self.timelines(), self.feeds, {"feed": self.venue}, self.episodes(fault), **more
        )


@pytest.fixture
def published(monkeypatch):
    return Published(monkeypatch, "quicknode-l4-book", "quicknode")


@pytest.mark.parametrize(
    ("fault", "seconds", "violations"),
    [
        (hostile.frozen_source, 25, 0),
        (hostile.frozen_source, 26, 1),
        (hostile.crossed_coin, 11, 1),
        (None, 11, 1),
    ],
)
def test_a_stale_book_is_wrong_from_when_the_true_one_moved_on(published, fault, seconds, violations):
    published.book(range(6))
    published.book(range(6, 6 + seconds), as_of=5)
    published.book([6 + seconds], status="syncing")
    longest, found = published.measure(fault)
    assert [measured for measured, _ in longest.values()] == [seconds]
    assert len(found) == violations


def test_a_wrong_last_level_is_bounded_only_under_its_fault(published):
    published.book(range(6))
    published.book(range(6, 36), alter=True)
    published.book(range(36, 61))
    assert "wrong for 30.0 s" in published.measure(hostile.altered_size)[1][0]
    unanswered = {("feed", "BTC"): [(published.ts(10), published.ts(22))]}
    longest = {("feed", "altered_size"): (18, 25)}
    assert published.measure(hostile.altered_size, unanswered_audits=unanswered) == (longest, [])
    assert published.measure(None, unanswered_audits=unanswered)[1]


@pytest.mark.parametrize(("status_before", "violations"), [("live", 1), ("syncing", 0)])
def test_a_stale_snapshot_may_start_a_book_but_never_take_one_back(published, status_before, violations):
    published.book(range(9))
    published.book([9], status=status_before)
    published.book([10], as_of=5)
    published.book(range(11, 61))
    assert len(published.measure(hostile.stale_snapshots)[1]) == violations


@pytest.mark.parametrize(("up_at", "has_other_cause", "violations"), [(20, 0, 0), (40, 0, 1), (40, 1, 0)])
def test_one_crossed_coin_must_not_cost_another(published, up_at, has_other_cause, violations):
    published.book(range(10), "ETH")
    published.book([10], "ETH", status="down")
    published.book(range(up_at, 61), "ETH")
    disruptions = [(None, published.ts(10), published.ts(10))] * has_other_cause
    episodes = published.episodes(hostile.crossed_coin)
    found = side_effects.starved_books(published.timelines(), {"feed": "quicknode"}, episodes, disruptions)
    assert len(found) == violations


@pytest.mark.parametrize(("down_at", "has_other_cause", "violations"), [(10, 0, 1), (10, 1, 0), (55, 0, 0)])
def test_a_fault_of_fills_must_not_cost_a_book(published, down_at, has_other_cause, violations):
    published.book(range(down_at))
    published.book([down_at], status="syncing")
    published.book(range(down_at + 1, 61))
    disruptions = [("quicknode", published.ts(9), published.ts(9))] * has_other_cause
    episodes = published.episodes(hostile.cut_fills)
    found = side_effects.disturbed_books(published.timelines(), {"feed": "quicknode"}, episodes, disruptions)
    assert len(found) == violations


@pytest.mark.parametrize("topic", trade_audit.COLUMNS)
@pytest.mark.parametrize(
    ("copies", "extra_size", "is_due", "faults"),
    [
        (1, 0, True, []),
        (0, 0, True, ["1 missing"]),
        (0, 0, False, []),
        (2, 0, False, ["1 wrong or duplicated"]),
        (1, 1, True, ["1 wrong or duplicated", "1 missing"]),
    ],
)
def test_a_fill_comes_once_if_it_is_due_and_is_always_true(
    monkeypatch, topic, copies, extra_size, is_due, faults
):
    published = Published(monkeypatch, "hydromancer-l2", "hydromancer", TRADING)
    for name in trade_audit.COLUMNS:
        first, *rest = getattr(published.venues, f"true_{name}")("BTC")
        chosen = [first._replace(size=first.size + extra_size)] * copies if name == topic else [first]
        for row in chosen + rest:
            published.send(name, "BTC", 60, row._asdict())
    found = published.compare_trades(due=(0 if is_due else 59, 60)).violations
    assert len(found) == len(faults)
    assert all(one.startswith(f"{topic} feed BTC: {fault}") for one, fault in zip(found, faults, strict=True))


@pytest.mark.parametrize(
    ("feed_type", "fault", "lost_until", "is_excused"),
    [
        ("sodex", hostile.frozen_source, 30, True),
        ("sodex", hostile.frozen_source, 35, False),
        ("sodex", hostile.silent_stream, 30, True),
        ("sodex", hostile.clock_jump, 10, False),
        ("hydromancer-l2", hostile.silent_stream, 10, False),
        ("hydromancer-l2", hostile.stalled_fills, 10, False),
        ("hydromancer-l2", hostile.delisted_coin, 45, True),
        ("hydromancer-l2", hostile.delisted_coin, 50, False),
    ],
)
def test_only_a_venue_that_hides_trades_excuses_their_loss(
    monkeypatch, feed_type, fault, lost_until, is_excused
):
    published = Published(monkeypatch, feed_type, feed_type.removesuffix("-l2"), TRADING)
    findings = published.compare_trades(due=(5, lost_until))
    assert findings.missing
    trades.excuse_hidden_losses(findings, published.venues, published.feeds, published.episodes(fault))
    assert (findings.missing == []) == is_excused
