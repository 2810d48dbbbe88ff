"""Generates one book's orders, cancels and trades around a mid price that follows a random walk."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, sqrt
from random import Random

from .book import ADD, ASK, BID, REMOVE, UPDATE, Book, BookDelta, Order, OrderDiff, Trade

# Short-lived quotes near the top make most of the traffic; long-lived orders make most of the book.
QUOTES, DEEP = 0, 1
QUOTE_TRAFFIC = 0.85
UPDATE_TRAFFIC = 0.01
WALL_SHARE = 0.012
MAKERS = 40
MAKER_LOTS = (100, 250, 500, 1_000, 2_000, 2_500, 5_000, 10_000)


@dataclass
class MarketContext:
    """The random source, clock and id counters that a market's books share."""

    rng: Random
    wallets: Sequence[str]
    time_ms: int
    last_order_id: int = 50_000_000_000
    last_trade_id: int = 700_000_000


class OrderFlow:
    def __init__(self, context: MarketContext, book: Book, mid: int, orders: int) -> None:
        self.book = book
        self._context = context
        self._random = context.rng.random
        self._initial_mid = mid
        self._mid = mid + 0.5  # bids rest at or below its floor and asks above, so they never cross
        self._trend = 0.0
        quotes = max(4, min(orders // 6, 400))
        self._target_sizes = (quotes, max(4, orders - quotes))
        # Mean distance from the mid, in ticks. These give about 2.4 orders a level.
        self._mean_distances = (1 + quotes / 20, 1 + self._target_sizes[DEEP] / 9)
        self._pools: tuple[list[Order], list[Order]] = ([], [])
        self._excess_diffs = 0
        self._diffs: list[OrderDiff] = []
        self._trades: list[Trade] = []

    def seed_book(self) -> None:
        """Place the orders that rest before the first block."""
        for pool, target in enumerate(self._target_sizes):
            for _ in range(target):
                self._place_random_order(pool)
        self._diffs = []
        self.book.seq = self.book.update_id = 1

    def advance(self, diffs: int, rejections: int, jump: bool) -> BookDelta | None:
        """Make about `diffs` order diffs, and return their delta, or None if there were none.

        A sweep may exceed that number. The excess is deducted from the following blocks.
        """
        budget = diffs - self._excess_diffs
        if budget > 0:
            self._move_mid(budget)
        while len(self._diffs) < budget:
            self._random_event()
        self._excess_diffs = len(self._diffs) - budget
        jumped = jump and self._jump_queue()
        return self._finish_block(rejections, jumped) if self._diffs else None

    def _move_mid(self, activity: int) -> None:
        gauss = self._context.rng.gauss
        decay = 0.9995**activity
        self._trend = self._trend * decay + gauss(0, 0.002) * sqrt(1 - decay * decay)
        reversion = (self._initial_mid - self._mid) / self._initial_mid * 0.02
        self._mid += gauss(0, 0.1) * sqrt(activity) + (self._trend + reversion) * activity
        mid_floor = int(self._mid)
        while (order := self.book.first_order(BID)) and order.price > mid_floor:
            self._remove_crossed_order(order)
        while (order := self.book.first_order(ASK)) and order.price <= mid_floor:
            self._remove_crossed_order(order)

    def _remove_crossed_order(self, order: Order) -> None:
        if order.pool == QUOTES and self._random() < 0.85:  # makers usually cancel before they are hit
            self._remove(order, "canceled")
        else:
            self._trade(order, order.size)
            self._remove(order, "filled")

    def _random_event(self) -> None:
        random = self._random
        roll = random()
        if roll < UPDATE_TRAFFIC:
            self._partial_fill()
            return
        pool = QUOTES if roll < QUOTE_TRAFFIC else DEEP
        orders = self._pools[pool]
        # Adding gets likelier as a pool runs short, which keeps the book's size steady.
        if random() < 0.5 + 4 * (1 - len(orders) / self._target_sizes[pool]):
            self._place_random_order(pool)
        else:
            self._remove(orders[int(random() * len(orders))], "canceled")

    def _place_random_order(self, pool: int) -> None:
        random, wallets = self._random, self._context.wallets
        side = BID if random() < 0.5 else ASK
        mid_floor = int(self._mid)
        distance = int(-log(1 - random()) * self._mean_distances[pool]) % (mid_floor // 2)
        price = mid_floor - distance if side == BID else mid_floor + 1 + distance
        if random() < (0.9 if pool == QUOTES else 0.4):
            wallet = int(random() ** 2 * MAKERS)
            size = MAKER_LOTS[(wallet + int(random() * 3)) % len(MAKER_LOTS)]
        else:
            wallet = int(random() * len(wallets))
            size = int(10 ** (1 + 3.3 * random()))
        if pool == DEEP and random() < WALL_SHARE:
            size = 50_000 * (2 + int(random() * 8))
            price += -(price % 10) if side == BID else -price % 10  # walls stand at round prices
        self._add_order(wallets[wallet], side, price, size, pool)

    def _jump_queue(self) -> bool:
        first = self.book.first_order(BID if self._random() < 0.5 else ASK)
        if first:
            self._add_order(
                self._context.wallets[0], first.side, first.price, MAKER_LOTS[0], QUOTES, first.id
            )
        return first is not None

    def _add_order(self, wallet: str, side: int, price: int, size: int, pool: int, before: int = 0) -> None:
        context, orders = self._context, self._pools[pool]
        context.last_order_id += 1
        order = Order(context.last_order_id, wallet, side, price, size, context.time_ms, pool, len(orders))
        orders.append(order)
        self.book.add(order, in_front=bool(before))
        self._diffs.append(OrderDiff(ADD, order, size, 0, "open" if order.id % 211 else "", before))

    def _remove(self, order: Order, status: str) -> None:
        orders = self._pools[order.pool]
        last = orders.pop()
        if last is not order:
            orders[order.slot] = last
            last.slot = order.slot
        self.book.remove(order)
        self._diffs.append(OrderDiff(REMOVE, order, 0, order.size, status))

    def _partial_fill(self) -> None:
        order = self.book.first_order(BID if self._random() < 0.5 else ASK)
        if order and order.size > 1:
            remaining = 1 + int(self._random() * (order.size - 1))
            self._trade(order, order.size - remaining)
            self._diffs.append(OrderDiff(UPDATE, order, remaining, order.size))
            self.book.resize(order, remaining)

    def _trade(self, maker: Order, size: int) -> None:
        context = self._context
        context.last_trade_id += 1
        taker = context.rng.choice(context.wallets)
        buyer, seller = (maker.wallet, taker) if maker.side == BID else (taker, maker.wallet)
        self._trades.append(
            Trade(context.last_trade_id, context.time_ms, 1 - maker.side, maker.price, size, buyer, seller)
        )

    def _finish_block(self, rejections: int, jumped: bool) -> BookDelta:
        book, diffs, trades = self.book, self._diffs, self._trades
        self._diffs, self._trades = [], []
        book.seq += 1
        book.recent_trades += trades
        book.update_id += len(diffs)
        touched: tuple[set[int], set[int]] = (set(), set())
        for diff in diffs:
            touched[diff.order.side].add(diff.order.price)
        levels = (
            [book.level(BID, price) for price in sorted(touched[BID], reverse=True)],
            [book.level(ASK, price) for price in sorted(touched[ASK])],
        )
        first_rejected = self._context.last_order_id + 1
        self._context.last_order_id += rejections
        rejected = range(first_rejected, first_rejected + rejections)
        return BookDelta(book.instrument, book.seq, book.update_id, diffs, levels, trades, rejected, jumped)
