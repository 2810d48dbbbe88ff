"""The true books, now and at any past block, rebuilt by a simple replay of a log of order diffs."""

from array import array
from bisect import bisect_right
from collections import defaultdict
from decimal import Decimal
from typing import NamedTuple

from depthline.runtime.errors import DepthlineError

from .book import ADD, ASK, BID, REMOVE, Block, Book, BookDelta, Fill, Level, Trade
from .market import Market

LOG_ENTRY_FIELDS = 7  # action, order id, side, price, size, wallet, id of the order it jumps
SIDE_NAMES = ("buy", "sell")
TOP_ENTRY_FIELDS = 6  # price, size and orders, for each side

Queues = list[dict[int, dict[int, tuple[int, int]]]]
"""Each order's size and wallet, by side, price and id."""


class TrueOrder(NamedTuple):
    order_id: int
    price: Decimal
    size: Decimal
    user: str  # lower case
    queue_position: int  # 1 is first


class TrueLevel(NamedTuple):
    price: Decimal
    size: Decimal
    orders: int


class TrueBook(NamedTuple):
    """Best first. Only order-level feeds have orders, which are in queue order within a price."""

    bids: list[TrueLevel]
    asks: list[TrueLevel]
    bid_orders: list[TrueOrder]
    ask_orders: list[TrueOrder]


class TrueTop(NamedTuple):
    bid: TrueLevel | None
    ask: TrueLevel | None


class TrueTrade(NamedTuple):
    trade_id: int
    ts_event: int  # ns
    side: str  # the aggressor: buy or sell
    price: Decimal
    size: Decimal
    buyer: str  # lower case
    seller: str


class TrueExecution(NamedTuple):
    trade_id: int | None  # None for a dust conversion
    ts_event: int  # ns
    order_id: int
    user: str  # lower case
    side: str
    price: Decimal
    size: Decimal
    is_taker: bool
    fee: Decimal
    closed_pnl: Decimal
    start_position: Decimal
    direction: str
    height: int
    liquidated_user: str | None


class TrueLiquidation(NamedTuple):
    trade_id: int
    ts_event: int  # ns
    order_id: int
    user: str  # lower case
    side: str
    price: Decimal
    size: Decimal
    method: str
    mark_price: Decimal


class BookHistory:
    """One book's past, by update id. `widen_ticks` moves both sides that many ticks away from the mid."""

    def __init__(self, book: Book, height: int, wallets: list[str], wallet_indexes: dict[str, int]) -> None:
        self._book = book
        self._wallets = wallets
        self._wallet_indexes = wallet_indexes
        self._heights = array("q", [height])
        self._update_ids = array("q", [book.update_id])
        self._tops = array("q", self._top())
        self._trades: list[Trade] = []
        self._fills: list[tuple[Fill, int, int]] = []  # with the block's height and time
        # Each segment of the log starts with a snapshot, which bounds the work of a replay.
        self._segment_ids: list[int] = []
        self._segments: list[tuple[int, array[int]]] = []
        self._open_segment()
        self._last_replay: tuple[int, int, Queues] = -1, 0, []  # its segment, its end there, and its result

    def record(self, block: Block, change: BookDelta) -> None:
        snapshot_entries, log = self._segments[-1]
        for diff in change.diffs:
            order = diff.order
            wallet = self._wallet_indexes[order.wallet]
            log.extend((diff.action, order.id, order.side, order.price, diff.size, wallet, diff.before))
        self._heights.append(block.height)
        self._update_ids.append(change.last_id)
        self._tops.extend(self._top())
        self._trades += change.trades
        self._fills += ((fill, block.height, block.time_ms) for fill in change.fills)
        if change.last_id - self._segment_ids[-1] > max(5_000, 8 * snapshot_entries):
            self._open_segment()

    def update_id_at(self, height: int) -> int:
        return self._update_ids[max(0, bisect_right(self._heights, height) - 1)]

    def heights(self, update_id: int) -> tuple[int, int | None]:
        """The heights of the block that left the book at this id, and of the next that changed it, if any."""
        index = self._block_index(update_id)
        return self._heights[index], self._heights[index + 1] if index + 1 < len(self._heights) else None

    def top(self, update_id: int, widen_ticks: int) -> TrueTop:
        start = self._block_index(update_id) * TOP_ENTRY_FIELDS
        bid, bid_size, bids, ask, ask_size, asks = self._tops[start : start + TOP_ENTRY_FIELDS]
        return TrueTop(
            self._level((bid - widen_ticks, bid_size, bids)) if bids else None,
            self._level((ask + widen_ticks, ask_size, asks)) if asks else None,
        )

    def book(self, update_id: int, depth: int | None, widen_ticks: int, with_orders: bool) -> TrueBook:
        queues = self._replay(self._update_ids[self._block_index(update_id)])
        levels: tuple[list[TrueLevel], list[TrueLevel]] = ([], [])
        orders: tuple[list[TrueOrder], list[TrueOrder]] = ([], [])
        for side, shift in ((BID, -widen_ticks), (ASK, widen_ticks)):
            prices = sorted((price for price, queue in queues[side].items() if queue), reverse=side == BID)
            for price in prices[:depth]:
                queue = queues[side][price]
                total = sum(size for size, _ in queue.values())
                levels[side].append(self._level((price + shift, total, len(queue))))
                if with_orders:
                    for queue_position, (order_id, (size, wallet)) in enumerate(queue.items(), 1):
                        numbers = self._book.instrument.decimals(price + shift, size)
                        orders[side].append(
                            TrueOrder(order_id, *numbers, self._wallets[wallet], queue_position)
                        )
        return TrueBook(*levels, *orders)

    def trades(self, widen_ticks: int, on_hyperliquid: bool) -> list[TrueTrade]:
        decimals = self._book.instrument.decimals
        return [
            TrueTrade(
                trade.tid if on_hyperliquid else trade.id,
                trade.time_ms * 1_000_000,
                SIDE_NAMES[trade.side],
                *decimals(trade.price + (widen_ticks if trade.side == BID else -widen_ticks), trade.size),
                trade.buyer.lower(),
                trade.seller.lower(),
            )
            for trade in self._trades
        ]

    def executions(self) -> list[TrueExecution]:
        instrument = self._book.instrument
        return [
            TrueExecution(
                fill.tid or None,
                *self._fill_fields(fill, time_ms),
                fill.is_taker,
                Decimal(instrument.fee(fill.fee)),
                Decimal(instrument.notional(fill.closed_pnl, 1)),
                Decimal(instrument.size(fill.start_position)),
                fill.direction(instrument),
                height,
                fill.liquidation.wallet.lower() if fill.liquidation else None,
            )
            for fill, height, time_ms in self._fills
        ]

    def liquidations(self) -> list[TrueLiquidation]:
        return [
            TrueLiquidation(
                fill.tid,
                *self._fill_fields(fill, time_ms),
                fill.liquidation.method,
                Decimal(self._book.instrument.price(fill.liquidation.mark_price)),
            )
            for fill, _, time_ms in self._fills
            if fill.liquidation and fill.liquidation.wallet == fill.wallet
        ]

    def _fill_fields(self, fill: Fill, time_ms: int) -> tuple[int, int, str, str, Decimal, Decimal]:
        price, size = self._book.instrument.decimals(fill.price, fill.size)
        return time_ms * 1_000_000, fill.order_id, fill.wallet.lower(), SIDE_NAMES[fill.side], price, size

    def _block_index(self, update_id: int) -> int:
        index = bisect_right(self._update_ids, update_id) - 1
        if self._update_ids[index] != update_id:
            raise DepthlineError(f"no block left {self._book.instrument.symbol} at update id {update_id}")
        return index

    def _replay(self, update_id: int) -> Queues:
        """Goes on from the last replay where it can, so the result is good only until the next."""
        segment = bisect_right(self._segment_ids, update_id) - 1
        snapshot_entries, log = self._segments[segment]
        end = (snapshot_entries + update_id - self._segment_ids[segment]) * LOG_ENTRY_FIELDS
        last_segment, start, queues = self._last_replay
        if last_segment != segment or start > end:
            start, queues = 0, [defaultdict(dict), defaultdict(dict)]
        self._last_replay = segment, end, queues
        values = iter(log[start:end])
        for action, order_id, side, price, size, wallet, in_front in zip(
            *[values] * LOG_ENTRY_FIELDS, strict=True
        ):
            if action == REMOVE:
                del queues[side][price][order_id]
            elif in_front:
                queues[side][price] = {order_id: (size, wallet), **queues[side][price]}
            else:
                queues[side][price][order_id] = (size, wallet)
        return queues

    def _open_segment(self) -> None:
        orders = self._book.orders(BID) + self._book.orders(ASK)
        log = array("q")
        for order in orders:
            wallet = self._wallet_indexes[order.wallet]
            log.extend((ADD, order.id, order.side, order.price, order.size, wallet, 0))
        self._segment_ids.append(self._book.update_id)
        self._segments.append((len(orders), log))

    def _top(self) -> tuple[int, ...]:
        bids, asks = self._book.levels(1)
        return (bids[0] if bids else (0, 0, 0)) + (asks[0] if asks else (0, 0, 0))

    def _level(self, level: Level) -> TrueLevel:
        price, size, orders = level
        return TrueLevel(*self._book.instrument.decimals(price, size), orders)


class History:
    """Every book's history since this was created. With `keep` off, only the current state."""

    def __init__(self, market: Market, keep: bool = True) -> None:
        self._market = market
        self._keep = keep
        self._wallets = [wallet.lower() for wallet in market.wallets]
        self._wallet_indexes = {wallet: number for number, wallet in enumerate(market.wallets)}
        self._times_ms = array("q", [market.time_ms])
        self._books: dict[str, BookHistory] = {}
        for symbol in market.books if keep else ():
            self.for_symbol(symbol)

    def for_symbol(self, symbol: str) -> BookHistory:
        """Return a book's history. For a new listing, the first call must precede its first block."""
        history = self._books.get(symbol)
        if history is None:
            book = self._market.books[symbol]
            history = BookHistory(book, self._market.height, self._wallets, self._wallet_indexes)
            if self._keep:
                self._books[symbol] = history
        return history

    def record(self, block: Block) -> None:
        if not self._keep:
            self._times_ms[0] = block.time_ms
            return
        self._times_ms.append(block.time_ms)
        for symbol, change in block.changes.items():
            self._books[symbol].record(block, change)

    def height_at(self, time_ms: int) -> int:
        return self._market.height - len(self._times_ms) + bisect_right(self._times_ms, time_ms)

    def time_ms(self, height: int) -> int:
        return self._times_ms[height - self._market.height - 1]

    def update_id(self, symbol: str, height: int) -> int:
        """Return a book's update id at a height. Raises DepthlineError outside the recorded heights."""
        last = self._market.height
        first = last - len(self._times_ms) + 1
        if not first <= height <= last:
            raise DepthlineError(f"the simulated market knows heights {first} to {last}, not {height}")
        return self.for_symbol(symbol).update_id_at(height)
