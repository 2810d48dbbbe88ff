"""Generates one book's orders, cancels and trades around a mid price that follows a random walk."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, sqrt
from random import Random

from .book import ADD, ASK, BID, REMOVE, UPDATE, Book, BookDelta, Liquidation, Order, OrderDiff
from .clearing import Clearing, Party, Transaction

# Short-lived quotes near the top make most of the traffic; long-lived orders make most of the book.
QUOTES, DEEP = 0, 1
QUOTE_TRAFFIC = 0.85
CANCELS_IN_TIME = (0.97, 0.85)  # by pool: the share of orders that are gone before the mid reaches them
WALL_SHARE = 0.012
MAKERS = 40
TAKERS = 30  # few, so that they often close a position
LIQUIDATION_SHARE, DUST_SHARE = 0.08, 0.04  # of the takers' traffic
MAKER_LOTS = (100, 250, 500, 1_000, 2_000, 2_500, 5_000, 10_000)


@dataclass
class MarketContext:
    """The random source, clock, share of takers and id counters that a market's books share."""

    rng: Random
    wallets: Sequence[str]
    time_ms: int
    takers_per_diff: float
    last_order_id: int = 50_000_000_000
    last_trade_id: int = 700_000_000
    transactions: int = 0  # the aggressive orders of this block

    def next_order_id(self) -> int:
        self.last_order_id += 1
        return self.last_order_id

    def next_trade_id(self) -> int:
        self.last_trade_id += 1
        return self.last_trade_id

    def transaction(self, wallet: str, side: int, liquidation: Liquidation | None = None) -> Transaction:
        self.transactions += 1
        taker = Party(wallet, self.next_order_id())
        return Transaction(taker, side, self.time_ms, self.transactions - 1, liquidation)


class OrderFlow:
    def __init__(self, context: MarketContext, book: Book, mid: int, orders: int) -> None:
        self.book = book
        self._context = context
        self._random = context.rng.random
        self._initial_mid = book.mark_price = mid
        self._mid = mid + 0.5  # bids rest at or below its floor and asks above, so they never cross
        self._trend = 0.0
        quotes = max(4, min(orders // 6, 400))
        self._target_sizes = (quotes, max(4, orders - quotes))
        # Mean distance from the mid, in ticks. These give about 2.4 orders a level.
        self._mean_distances = (1 + quotes / 20, 1 + self._target_sizes[DEEP] / 9)
        self._pools: tuple[list[Order], list[Order]] = ([], [])
        self._excess_diffs = 0
        self._diffs: list[OrderDiff] = []
        self._clearing = Clearing(book)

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
        self.book.mark_price = int(self._mid)
        for side in (BID, ASK):
            size = 0
            for order in self.book.orders_crossing(side, self.book.mark_price):
                if self._random() < CANCELS_IN_TIME[order.pool]:
                    self._remove(order, "canceled")
                else:
                    size += order.size
            if size:
                self._match(self._context.transaction(self._random_taker(), 1 - side), size)

    def _random_event(self) -> None:
        random = self._random
        roll = random()
        if roll < self._context.takers_per_diff:
            self._random_aggression()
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
        order = Order(context.next_order_id(), wallet, side, price, size, context.time_ms, pool, len(orders))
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

    def _random_aggression(self) -> None:
        roll = self._random()
        if roll < DUST_SHARE:
            self._convert_dust()
        elif roll < DUST_SHARE + LIQUIDATION_SHARE and self.book.instrument.market_type == "perp":
            self._liquidate()
        else:
            side, size = BID if self._random() < 0.5 else ASK, int(10 ** (1 + 3.3 * self._random()))
            self._match(self._context.transaction(self._random_taker(), side), size)

    def _random_taker(self) -> str:
        return self._context.wallets[MAKERS + int(self._random() * TAKERS)]

    def _match(self, transaction: Transaction, size: int) -> None:
        """Fill an aggressive order from the front of the queue. What the book cannot fill is cancelled."""
        while size and (maker := self.book.first_order(1 - transaction.side)):
            if maker.wallet == transaction.taker.wallet:
                self._remove(maker, "selfTradeCanceled")
                continue
            lots = min(size, maker.size)
            size -= lots
            party = Party(maker.wallet, maker.id)
            self._clearing.match(self._context.next_trade_id(), transaction, party, maker.price, lots)
            self._diffs.append(OrderDiff(UPDATE, maker, maker.size - lots, maker.size))
            self.book.fill(maker, lots)
            if not maker.size:
                self._remove(maker, "filled")

    def _liquidate(self) -> None:
        """Close the oldest position, or part of it if it is large: on the book, or by the backstop vault."""
        context, mark_price, vault = self._context, self.book.mark_price, self._context.wallets[-1]
        wallet = next((wallet for wallet in self._clearing.positions if wallet != vault), None)
        if wallet is None:
            return
        position = self._clearing.positions[wallet]
        side, size = ASK if position > 0 else BID, min(abs(position), MAKER_LOTS[-1])
        if self._random() < 0.75:
            self._match(context.transaction(wallet, side, Liquidation(wallet, mark_price, "market")), size)
        else:
            takeover = context.transaction(vault, 1 - side, Liquidation(wallet, mark_price, "backstop"))
            party = Party(wallet, context.next_order_id())
            self._clearing.match(context.next_trade_id(), takeover, party, mark_price, size)

    def _convert_dust(self) -> None:
        """Sell a few wallets' dust. Their fills share an order id, and may differ only in the wallet."""
        transaction = self._context.transaction("", ASK)
        order_id = transaction.taker.order_id
        for number in range(3):
            wallet, size = f"0x{order_id:038x}{number:02x}", 1 + int(self._random() * 3)
            self._clearing.convert_dust(wallet, order_id, transaction.tx_index, self.book.mark_price, size)

    def _finish_block(self, rejections: int, jumped: bool) -> BookDelta:
        book, diffs, self._diffs = self.book, self._diffs, []
        trades, fills = self._clearing.finish_block()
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
        return BookDelta(
            book.instrument, book.seq, book.update_id, diffs, levels, trades, fills, rejected, jumped
        )
