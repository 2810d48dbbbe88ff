"""A minute of a merged book, with a long feed name, its legs' faults, statistics and fills."""

from .afternoon import MARKUP, WALLETS, at
from .books import Book

FEED = "hyperliquid-merged-mainnet"
VIEW = {"feed": FEED, "symbol": "BTC", "span": "1m", "end": at(60)}
_LEVELS = {("bid", 40): "3.75", ("bid", 39): 5, ("ask", 41): 2}
_ORDERS = [
    ("bid", 40, "1.25", 1, WALLETS[1]),
    ("bid", 40, "2.5", 2, WALLETS[0]),
    ("bid", 39, 5, 3, WALLETS[1]),
    ("ask", 41, 2, 4, WALLETS[0]),
]


def book():
    """The leg `qn` is down from 20 s to 30 s, and is overruled at 45 s. The mark price stops at 30 s."""
    book = Book(FEED, "BTC").open(at(0)).snapshot(at(1), _LEVELS).orders(at(1), _ORDERS)
    for second in range(0, 201, 5):
        book.event("trade-status", at(second), leg="hydro", status="live", reason="subscribed")
        if second:
            book.change(at(second)).order_heartbeat(at(second))
        if second <= 30:
            ticker = {
                "mark_price": f"40.{second:02}1",
                "funding_rate": "-0.0000125",
                "open_interest": "1234.5",
            }
            book.event("derivative-ticker", at(second), **ticker)
    book.event("funding", at(-1800), funding_rate="0.00001")

    for leg, second, status, reason in [
        ("hydro", 1, "live", "snapshot"),
        ("qn", 1, "live", "snapshot"),
        ("qn", 20, "down", f"closed: {MARKUP}"),
        ("qn", 28, "syncing", "connected: waiting for a snapshot"),
        ("qn", 30, "live", "snapshot"),
    ]:
        book.event("leg-status", at(second), leg=leg, status=status, reason=reason)
    book.event("disagreements", at(45), height=1234, leg="qn", ts_start=at(44), ts_end=at(45))

    for trade_id, (second, user, size) in enumerate([(10, 0, "0.5"), (11, 1, "9"), (50, 0, "0.25")]):
        fill = {"trade_id": trade_id, "order_id": 2, "side": "buy", "price": "40", "size": size}
        costs = {"is_taker": False, "fee": "-0.01", "closed_pnl": "0"}
        book.event("executions", at(second), user=WALLETS[user], **fill, **costs)
    for order_id, (price, size) in enumerate([("40", "1"), ("39", "4")]):
        fill = {"order_id": order_id, "user": WALLETS[2], "side": "sell", "price": price, "size": size}
        book.event("liquidations", at(21 + order_id), method="market", mark_price="40", **fill)
    return book
