"""The views of trades."""

import pytest

from tests.sql import scenario
from tests.sql.market import DIRECTION, SECOND, top
from tests.sql.results import assert_rows, view


def mid_before(book, ts_event):
    return top([block for block in book.seen.values() if block.ts < ts_event][-1].orders).mid


def markout(book, trade, horizon, mid):
    ts, price, direction = trade["ts_recv"], trade["price"], DIRECTION[trade["side"]]
    later = ts + round(horizon * SECOND)
    after = book.mid(later) if mid and book.period(later) == book.period(ts) else None
    return {
        "ts_recv": ts,
        "price": price,
        "mid": mid,
        "mid_after": after,
        "effective_spread": mid and 2 * direction * (price - mid),
        "markout_bps": after and float(10_000 * direction * (after - price) / price),
    }


def arrivals(messages, start, end):
    return sorted((m for m in messages if start <= m["ts_recv"] < end), key=lambda m: m["ts_recv"])


@pytest.mark.parametrize("horizon", [12.5, -12.5])
def test_markouts_never_reach_across_an_outage(stored, book, window, horizon):
    expected = []
    for trade in arrivals(book.messages["trades"], **window):
        was_live = (period := book.period(trade["ts_recv"])) and period == book.period(trade["ts_event"])
        expected.append(
            markout(book, trade, horizon, mid_before(book, trade["ts_event"]) if was_live else None)
        )
    assert any(row["mid"] and row["mid"] != book.mid(row["ts_recv"]) for row in expected)
    assert any(row["mid"] and not row["mid_after"] for row in expected)
    assert_rows(view(stored, "markouts", **book.names, **window, horizon=horizon), expected)


def test_fill_markouts_are_of_executions_alone(stored):
    book, window = scenario.other_venue(), {"start": scenario.START, "end": scenario.END}
    fills = [fill for fill in arrivals(book.messages["fills"], **window) if fill["kind"] == "execution"]
    expected = [markout(book, fill, 15, book.mid(fill["ts_recv"])) for fill in fills]
    assert_rows(view(stored, "fill_markouts", **book.names, **window, horizon=15), expected)
