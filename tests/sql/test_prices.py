"""The views that follow the top of the book through time."""

from itertools import pairwise

import pytest
from clickhouse_connect.driver.exceptions import DatabaseError

from tests.sql import scenario
from tests.sql.market import SECOND, at
from tests.sql.results import assert_rows, steps, view


def test_quotes(stored, book, window):
    expected = []
    for first, last, top in book.tops(**window):
        imbalance = top.bid_size / (top.bid_size + top.ask_size)
        derived = {
            "mid": top.mid,
            "spread": top.ask_price - top.bid_price,
            "spread_bps": float(top.spread_bps),
            "imbalance": float(imbalance),
            "weighted_mid": float(imbalance * top.ask_price + (1 - imbalance) * top.bid_price),
        }
        expected.append({"ts_start": first, "ts_end": last} | top._asdict() | derived)
    assert_rows(view(stored, "quotes", **book.names, **window), expected)


@pytest.mark.parametrize("step", [2.5, 60])
def test_spread_bars(stored, book, window, step):
    expected = []
    for ts, start, end in steps(**window, seconds=step):
        stood = book.tops(start, end)
        quoted = sum(last - first for first, last, _ in stood)
        row = dict.fromkeys(["spread_bps", "open", "high", "low", "close"])
        if mids := [top.mid for _, _, top in stood]:
            mean = sum(top.spread_bps * (last - first) for first, last, top in stood) / quoted
            row = dict(zip(row, [float(mean), mids[0], max(mids), min(mids), mids[-1]], strict=True))
        expected.append({"ts": ts, "quoted_seconds": quoted / SECOND} | row)
    assert_rows(view(stored, "spread_bars", **book.names, **window, step=step), expected)


def test_ofi_never_differences_across_an_outage(stored, book, window):
    flows = {}
    for period in book.live:
        for (_, _, old), (ts, _, new) in pairwise(book.tops(*period)):
            flows[ts] = (
                (new.bid_price >= old.bid_price) * new.bid_size
                - (new.bid_price <= old.bid_price) * old.bid_size
                - (new.ask_price <= old.ask_price) * new.ask_size
                + (new.ask_price >= old.ask_price) * old.ask_size
            )
    del flows[at(scenario.RESYNC)]
    # A change at the window's first instant is compared with the top from before it.
    window["start"] = min(ts for ts in flows if ts >= window["start"])
    expected = []
    for ts, start, end in steps(**window, seconds=5):
        inside = [flow for moment, flow in flows.items() if start <= moment < end]
        live = book.live_ns(start, end)
        expected.append(
            {
                "ts": ts,
                "quoted_seconds": live / SECOND,
                "changes": len(inside),
                "ofi": sum(inside) if live else None,
            }
        )
    assert_rows(view(stored, "ofi", **book.names, **window, step=5), expected)


def test_basis(stored, book, window):
    other, expected = scenario.other_venue(), []
    for ts, start, _ in steps(**window, seconds=2):
        a, b = book.mid(ts), other.mid(ts)
        row = {"ts": ts, "mid_a": a, "mid_b": b, "basis_bps": a and b and float(10_000 * (a - b) / b)}
        expected += [row] if ts == start else []
    books = {"feed_a": book.feed, "symbol_a": book.symbol, "feed_b": other.feed, "symbol_b": other.symbol}
    assert_rows(view(stored, "basis", **books, **window, step=2), expected)


@pytest.mark.parametrize("step", [0, -60])
def test_a_step_must_be_positive(stored, book, step):
    with pytest.raises(DatabaseError, match="step must be more than 0 seconds"):
        view(stored, "spread_bars", **book.names, start=scenario.START, end=scenario.END, step=step)
