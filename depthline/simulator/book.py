"""The simulated market's own order book, and the blocks that describe its changes.

Prices are integer ticks and sizes integer lots; an `Instrument` turns them into decimals.
"""

from bisect import bisect_left, bisect_right, insort
from collections import deque
from decimal import Decimal
from functools import lru_cache
from typing import Literal

from msgspec import Struct

BID, ASK = 0, 1
ADD, UPDATE, REMOVE = 1, 2, 3
SIDE_LETTERS = ("B", "A")

Level = tuple[int, int, int]
"""Price, size and number of orders. A removed level has size 0."""
Sides = tuple[list[Level], list[Level]]


@lru_cache(maxsize=1 << 16)
def _format_decimal(units: int, decimals: int) -> str:
    if units < 0:
        return "-" + _format_decimal(-units, decimals)
    whole, fraction = divmod(units, 10**decimals)
    return f"{whole}.{fraction:0{decimals}}".rstrip("0") if fraction else str(whole)


class Instrument(Struct, frozen=True):
    symbol: str  # Hyperliquid's symbol
    price_decimals: int
    size_decimals: int

    @property
    def market_type(self) -> Literal["perp", "spot", "outcome"]:
        if self.symbol.startswith("#"):
            return "outcome"
        return "spot" if self.symbol.startswith("@") or "/" in self.symbol else "perp"

    @property
    def dex(self) -> str:
        """The builder-deployed dex that lists it, or nothing for Hyperliquid's own."""
        return self.symbol.rpartition(":")[0]

    @property
    def notional_scale(self) -> int:
        """How many ticks times lots make one of the quote asset."""
        return int(10 ** (self.price_decimals + self.size_decimals))

    def price(self, ticks: int) -> str:
        return _format_decimal(ticks, self.price_decimals)

    def size(self, lots: int) -> str:
        return _format_decimal(lots, self.size_decimals)

    def notional(self, ticks: int, lots: int) -> str:
        return _format_decimal(ticks * lots, self.price_decimals + self.size_decimals)

    def fee(self, millionths: int) -> str:
        return _format_decimal(millionths, 6)

    def decimals(self, ticks: int, lots: int) -> tuple[Decimal, Decimal]:
        return Decimal(self.price(ticks)), Decimal(self.size(lots))


class Order(Struct, gc=False):
    id: int
    wallet: str  # mixed case, as on the wire
    side: int
    price: int
    size: int  # remaining now; an `OrderDiff` has the size at the time of that diff
    placed_ms: int
    pool: int = 0  # the `OrderFlow` pool that holds it
    slot: int = 0  # its index in that pool
    filled: int = 0


class OrderDiff(Struct, gc=False):
    action: int
    order: Order
    size: int
    previous_size: int
    status: str = ""  # empty when the venue reports none
    before: int = 0  # the id of the order that a queue jumper goes in front of


class Trade(Struct, gc=False):
    id: int
    time_ms: int
    side: int  # the aggressor's
    price: int
    size: int
    buyer: str
    seller: str

    @property
    def tid(self) -> int:
        """Its id on Hyperliquid, where ids are 50-bit hashes and have no order."""
        return self.id * 0x9E3779B97F4A7C15 % (1 << 50)


class Liquidation(Struct, frozen=True, gc=False):
    wallet: str
    mark_price: int
    method: Literal["market", "backstop"]


class Fill(Struct, gc=False):
    """One wallet's side of a trade, or a dust conversion, which has no other side and a `tid` of 0."""

    tid: int
    tx_index: int  # the aggressive order's place in its block
    wallet: str
    order_id: int
    side: int
    price: int
    size: int
    is_taker: bool
    start_position: int
    closed_pnl: int = 0  # ticks times lots
    fee: int = 0  # millionths of the quote asset
    liquidation: Liquidation | None = None  # on both sides

    def direction(self, instrument: Instrument) -> str:
        """The fill's effect on the position, as Hyperliquid's `dir` field spells it."""
        if not self.tid:
            return "Spot Dust Conversion"
        if instrument.market_type != "perp":
            return "Buy" if self.side == BID else "Sell"
        toward, away = ("Long", "Short") if self.side == BID else ("Short", "Long")
        opposed = -self.start_position if self.side == BID else self.start_position
        if opposed <= 0:
            return f"Open {toward}"
        return f"Close {away}" if self.size <= opposed else f"{away} > {toward}"


class BookDelta(Struct):
    """One block's changes to one book. Each diff takes one update id."""

    instrument: Instrument
    seq: int  # how many blocks have changed this book
    last_id: int
    diffs: list[OrderDiff]
    levels: Sides
    trades: list[Trade]
    fills: list[Fill]
    rejected: range  # ids of orders that never rested
    has_jump: bool

    @property
    def first_id(self) -> int:
        return self.last_id - len(self.diffs) + 1


class Block(Struct):
    height: int
    time_ms: int
    changes: dict[str, BookDelta]  # only the books that changed


class OrderQueue(Struct):
    """The orders at one price, in priority order, and their total size."""

    size: int
    orders: dict[int, Order]


class Book:
    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self.seq = 0
        self.update_id = 0
        self.mark_price = 0
        self.open_interest = 0
        self.volume = 0
        self.turnover = 0  # ticks times lots
        self.recent_trades: deque[Trade] = deque(maxlen=30)
        self.queues: tuple[dict[int, OrderQueue], dict[int, OrderQueue]] = ({}, {})
        self._prices: tuple[list[int], list[int]] = ([], [])  # both ascending

    def add(self, order: Order, *, in_front: bool = False) -> None:
        queue = self.queues[order.side].get(order.price)
        if queue is None:
            self.queues[order.side][order.price] = OrderQueue(order.size, {order.id: order})
            insort(self._prices[order.side], order.price)
            return
        queue.size += order.size
        if in_front:
            queue.orders = {order.id: order, **queue.orders}
        else:
            queue.orders[order.id] = order

    def fill(self, order: Order, size: int) -> None:
        self.queues[order.side][order.price].size -= size
        order.size -= size
        order.filled += size

    def remove(self, order: Order) -> None:
        queue = self.queues[order.side][order.price]
        queue.size -= order.size
        del queue.orders[order.id]
        if not queue.orders:
            del self.queues[order.side][order.price]
            prices = self._prices[order.side]
            del prices[bisect_left(prices, order.price)]

    def first_order(self, side: int) -> Order | None:
        """The order with the highest priority on a side, or None if the side is empty."""
        prices = self._prices[side]
        if not prices:
            return None
        return next(iter(self.queues[side][prices[-1 if side == BID else 0]].orders.values()))

    def level(self, side: int, price: int) -> Level:
        queue = self.queues[side].get(price)
        return (price, queue.size, len(queue.orders)) if queue else (price, 0, 0)

    def levels(self, depth: int | None = None) -> Sides:
        """Bids and asks, best first."""
        return (
            [self.level(BID, price) for price in self._best_prices(BID, depth)],
            [self.level(ASK, price) for price in self._best_prices(ASK, depth)],
        )

    def orders(self, side: int) -> list[Order]:
        """Best price first, and in queue order within a price."""
        queues = self.queues[side]
        return [order for price in self._best_prices(side) for order in queues[price].orders.values()]

    def orders_crossing(self, side: int, price: int) -> list[Order]:
        """The bids above a price, or the asks at or below it."""
        prices = self._prices[side]
        split = bisect_right(prices, price)
        crossing = prices[split:] if side == BID else prices[:split]
        return [order for level in crossing for order in self.queues[side][level].orders.values()]

    def _best_prices(self, side: int, depth: int | None = None) -> list[int]:
        prices = self._prices[side]
        if side == ASK:
            return prices[:depth]
        return prices[::-1] if depth is None else prices[: -depth - 1 : -1]
