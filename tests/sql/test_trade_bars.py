"""Bars of trades, and when trades count as collected."""

import pytest

from tests.conftest import unique
from tests.sql import scenario
from tests.sql.market import DIRECTION, EARLIER, SECOND, at, blocks
from tests.sql.recording import Recording, load, overlap_ns
from tests.sql.results import assert_rows, steps, view


@pytest.mark.parametrize("book", [scenario.troubled, scenario.second_feed, scenario.other_venue])
def test_bars_count_a_repeated_trade_once_and_are_null_where_none_were_collected(stored, book, window):
    book, expected = book(), []
    for ts, start, end in steps(**window, seconds=10):
        trades = [trade for trade in book.messages.get("trades", []) if start <= trade["ts_event"] < end]
        prices = [trade["price"] for trade in trades] or [None]
        collected_ns = overlap_ns(book.collected, start, end)
        sums = {
            "trades": len(trades),
            "volume": sum(trade["size"] for trade in trades),
            "signed_volume": sum(trade["size"] * DIRECTION[trade["side"]] for trade in trades),
            "notional": sum(trade["size"] * trade["price"] for trade in trades),
        }
        expected.append(
            {"ts": ts, "live_share": book.live_ns(start, end) / (end - start)}
            | {"open": prices[0], "high": max(prices), "low": min(prices), "close": prices[-1]}
            | {"vwap": float(sums["notional"] / sums["volume"]) if trades else None}
            | {"collected_share": collected_ns / (end - start)}
            | (sums if trades or collected_ns else dict.fromkeys(sums))
        )
    assert_rows(view(stored, "trade_bars", **book.names, **window, step=10), expected)


@pytest.fixture
def quiet():
    (opening, *_) = blocks(3, 0)
    book = Recording(unique("f"), [opening._replace(ts=at(EARLIER - 1))], by_order=False)
    book.open(EARLIER)
    return book


def live(book, first, last):
    book.open(EARLIER + first)
    book.snapshot(EARLIER + first)
    book.follow(EARLIER + last - 0.1)
    book.stop(EARLIER + last, "down", "closed: stopped")


def report(book, status, *seconds, leg=""):
    book.report_trades(status, *(EARLIER + second for second in seconds), leg=leg)


def collected(client, book, first=-5, last=200):
    rows = view(client, "_trade_periods", **book.names, start=at(EARLIER + first), end=at(EARLIER + last))
    return sorted(tuple((ts - at(EARLIER)) / SECOND for ts in row.values()) for row in rows)


def test_a_full_depth_book_says_nothing_of_trades(stored, quiet):
    live(quiet, 0, 30)
    load(stored, quiet)
    (bar,) = view(stored, "trade_bars", **quiet.names, start=at(EARLIER), end=at(EARLIER + 30), step=60)
    assert (bar["live_share"], bar["collected_share"], bar["volume"]) == (1, 0, None)


def test_a_live_row_holds_only_until_a_timely_next_row_of_its_leg(stored, quiet):
    report(quiet, "live", 0, 15, 30.5, 35, 60, 70, leg="a")
    report(quiet, "refused", 20, 25, 40, leg="b")
    report(quiet, "live", 70, leg="b")
    report(quiet, "down", 75, 80, leg="b")
    report(quiet, "live", 100, leg="b")
    load(stored, quiet)
    assert collected(stored, quiet) == [(0, 15), (30.5, 35), (60, 75)]
    assert collected(stored, quiet, 1, 2) == [(1, 2)]


def test_a_loss_that_came_to_light_late_voids_its_legs_earlier_rows(stored, quiet):
    report(quiet, "live", *range(0, 100, 10), 101, 110, leg="a")
    quiet.report_trades("down", EARLIER + 100, leg="a", ts_missing_since=at(EARLIER + 15))
    report(quiet, "live", 50, 60, leg="b")
    load(stored, quiet)
    assert collected(stored, quiet) == [(0, 15), (50, 60), (101, 110)]
    assert collected(stored, quiet, 5, 30) == [(5, 15)]


@pytest.mark.parametrize(("venue", "depth_limit"), [("hyperliquid", 20), ("layerakira", None)])
def test_trades_that_come_with_a_book_are_collected_unless_refused(stored, quiet, venue, depth_limit):
    quiet.venue, quiet.depth_limit = venue, depth_limit
    live(quiet, 0, 100)
    report(quiet, "refused", 10, 14, 50)
    report(quiet, "live", 16, 95, 105)
    load(stored, quiet)
    assert collected(stored, quiet) == [(0, 10), (16, 50), (65, 100)]
    assert collected(stored, quiet, 60, 70) == [(65, 70)]


def test_a_feed_whose_type_changes_has_each_rule_in_turn(stored, quiet):
    quiet.depth_limit = 20
    live(quiet, 0, 10)
    quiet.depth_limit = None
    live(quiet, 20, 50)
    report(quiet, "live", 30, 40)
    load(stored, quiet)
    assert collected(stored, quiet) == [(0, 10), (30, 40)]
