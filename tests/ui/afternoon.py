"""Two minutes of books across the top of an hour, with every kind of outage."""

from depthline.records import times

from .books import MS, SECOND, Book, even_levels

T0 = times.parse("2026-05-05T13:59:00.000000123Z")
MARKUP = "<img src=x onerror=alert(1)>'\"\\ {feed:String}"
FINE_PRICE, FINE_SIZE = "12345678901.000000000000000001", "99999999999999999999.999999999999999999"
LAST_ORDER_ID = 2**64 - 1
WALLETS = ["0x" + digit * 40 for digit in "abc"]


def at(seconds):
    return T0 + round(seconds * 1000) * MS


def books():
    return [_eventful(), _abandoned(), _holed(), _torn(), _with_orders(), _odd()]


def _eventful():
    """Crossed from 30 s to 40 s, and reconnected from 80 s to 90 s. It returns at other prices each time."""
    book = Book("hl", "BTC").open(at(0)).snapshot(at(1), even_levels(63000, 40))
    book.wander(at(1.1), at(30), 170 * MS).invalidate(at(30), "crossed", "crossed: bid 63001 >= ask 63000")
    book.change(at(35)).snapshot(at(40), even_levels(63004, 20)).wander(at(40.1), at(60), 170 * MS, seed=1)
    book.change(at(60), {("bid", 62950): 7}).snapshot(at(60)).wander(at(60.1), at(80), 170 * MS, seed=2)
    book.invalidate(at(80), "down", "closed: code 1006").open(at(85)).snapshot(at(90), even_levels(62995, 30))
    return book.wander(at(90.1), at(120), 170 * MS, seed=3).change(at(120))


def _abandoned():
    """Its collector died at 70 s without a word."""
    book = _steady(Book("dead", "ETH"), even_levels(3000, 30), until=70)
    return book.change(at(70))


def _holed():
    """Its message at 20 s was never stored, so it is unknown until the snapshot at 60 s."""
    book = _steady(Book("lossy", "SOL"), even_levels(150, 10))
    book.messages["book-diffs"] = [m for m in book.messages["book-diffs"] if m["ts_recv"] != at(20)]
    return book


def _torn():
    """One of the two parts of its snapshot at 60 s was never stored."""
    book = _steady(Book("lossy", "XRP"), even_levels(150, 10))
    next(m for m in book.messages["book-diffs"] if m["is_snapshot"] and m["ts_recv"] == at(60))["parts"] = 2
    return book


def _with_orders():
    """It has no trades of its own."""
    book = _steady(Book("l4", "HYPE"), {("bid", 40): "3.75", ("bid", 39): 5, ("ask", 41): 2})
    return book.orders(
        at(119),
        [
            ("bid", 40, "1.25", LAST_ORDER_ID, WALLETS[0]),
            ("bid", 40, "2.5", 7, WALLETS[1]),
            ("bid", 39, 5, 8, WALLETS[2]),
            ("ask", 41, 2, 9, MARKUP),
        ],
    )


def _odd():
    book = (
        Book("odd", MARKUP, venue="layerakira").open(at(0)).invalidate(at(0.5), "down", f"closed: {MARKUP}")
    )
    levels = {("bid", FINE_PRICE): FINE_SIZE, ("ask", "12345678902"): "0.000000000000000001"}
    book.snapshot(at(100), levels).change(at(110)).invalidate(at(112), "down", f"closed: {MARKUP}")
    return book.snapshot(at(115), levels).change(at(120))


def _steady(book, levels, until=120):
    book.open(at(0)).snapshot(at(1), levels)
    for ts in range(at(5), at(until), 5 * SECOND):
        book.change(ts)
        if ts == at(60):
            book.snapshot(ts)
    return book
