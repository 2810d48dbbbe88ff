"""NautilusTrader's order-level books, on events that are already its own objects. It has no output.

Argument: a JSON file with the snapshot's orders and then the events.
Each is [action, coin, id, side, price, size].
"""

import gc
import json
import sys
import time
from functools import cache
from pathlib import Path

from nautilus_trader.model.book import OrderBook
from nautilus_trader.model.data import BookOrder, OrderBookDelta
from nautilus_trader.model.enums import BookAction, BookType, OrderSide
from nautilus_trader.model.identifiers import InstrumentId
from nautilus_trader.model.objects import Price, Quantity

ACTIONS = {1: BookAction.ADD, 2: BookAction.UPDATE, 3: BookAction.DELETE}
SIDES = {"B": OrderSide.BUY, "A": OrderSide.SELL}


@cache
def instrument(coin):
    return InstrumentId.from_str(f"{coin}.SIM")


def to_delta(action, coin, order_id, side, price, size):
    order = BookOrder(SIDES[side], Price(float(price), 6), Quantity(float(size or 0), 6), order_id)
    # A complete fill is an update to size 0, which NautilusTrader accepts only as a deletion.
    action = ACTIONS[action] if order.size.raw else BookAction.DELETE
    return coin, OrderBookDelta(instrument(coin), action, order, 0, 0, 0, 0)


def run(snapshot, events):
    books = {coin: OrderBook(instrument(coin), BookType.L3_MBO) for coin in dict(snapshot)}
    appliers = {coin: book.apply_delta for coin, book in books.items()}
    for coin, delta in snapshot:
        appliers[coin](delta)
    calls = [(appliers[coin], delta) for coin, delta in events]
    started = time.process_time()
    for apply, delta in calls:
        apply(delta)
    return time.process_time() - started


gc.disable()  # it would only walk the prepared events
deltas = [[to_delta(*event) for event in part] for part in json.loads(Path(sys.argv[1]).read_text())]
print("ready", flush=True)
for _ in sys.stdin:
    print(run(*deltas), flush=True)
