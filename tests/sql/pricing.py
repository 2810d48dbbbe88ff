"""The mids that a trade should be priced against, from the truth of a recording."""

from tests.sql.market import DIRECTION, SECOND, top


def arrivals(messages, start, end):
    return sorted((m for m in messages if start <= m["ts_recv"] < end), key=lambda m: m["ts_recv"])


def mid_before(book, trade):
    """None unless the book was live from when the trade happened until it arrived."""
    period = book.period(trade["ts_recv"])
    if not period or period != book.period(trade["ts_event"]):
        return None
    if book.venue != trade["venue"]:
        return book.mid(trade["ts_event"] - 1)
    seen = [block for ts, block in book.seen.items() if ts < period[1] and block.ts < trade["ts_event"]]
    return top(seen[-1].orders).mid


def mid_after(book, ts, horizon):
    later = ts + round(horizon * SECOND)
    return book.mid(later) if book.period(later) == book.period(ts) else None


def markout(book, trade, horizon, mid):
    ts, price, direction = trade["ts_recv"], trade["price"], DIRECTION[trade["side"]]
    after = mid and mid_after(book, ts, horizon)
    return {
        "ts_recv": ts,
        "price": price,
        "size": trade["size"],
        "mid": mid,
        "mid_after": after,
        "effective_spread": mid and 2 * direction * (price - mid),
        "markout_bps": after and float(10_000 * direction * (after - price) / price),
    }
