"""The private events of one LayerAkira account, which owns some of the market's orders.

An order keeps one hash from its acceptance to the settlement of its last fill. Its `acc_*` amounts are the
sums of its fills so far, and a failed rollup does not lower them.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import msgspec

from .book import ADD, ASK, BID, REMOVE, UPDATE, Block, Book, BookDelta, Fill, Instrument, OrderDiff
from .layerakira_frames import QUOTE
from .symbols import is_cross_listed

# The account has one in this many of the orders that join the best price, take, or are rejected.
QUOTES_ONE_IN, TAKERS_ONE_IN, REJECTIONS_ONE_IN = 5, 3, 199
SETTLEMENT_BLOCKS = 10
FAILED_ROLLUPS_ONE_IN = 6

Event = dict[str, Any]


@dataclass
class AccountOrder:
    id: int
    instrument: Instrument
    side: int
    filled: int = 0  # lots
    turnover: int = 0  # ticks times lots

    @property
    def hash(self) -> str:
        return f"0x{self.id:064x}"

    def amounts(self, price: int, size: int) -> dict[str, str]:
        return {
            "fill_price": self.instrument.price(price),
            "fill_base_qty": self.instrument.size(size),
            "fill_quote_qty": self.instrument.notional(price, size),
        }


class Account:
    def __init__(self, address: str) -> None:
        self._address = address
        self._resting: dict[int, AccountOrder] = {}
        self._unsettled: deque[tuple[int, AccountOrder, int, int]] = deque()  # when due, order, price, size
        self._blocks = 0  # those that changed a book, so that a paused market has no events
        self._settlements = 0
        self._events = 0

    def events(self, block: Block, books: dict[str, Book]) -> Iterator[Event]:
        """The events of a block, given the books after it."""
        self._blocks += bool(block.changes)
        while self._unsettled and self._unsettled[0][0] <= self._blocks:
            yield from self._settle(*self._unsettled.popleft()[1:])
        for coin, change in block.changes.items():
            if is_cross_listed(coin):
                for diff in change.diffs:
                    yield from self._on_diff(diff, books[coin])
                yield from self._takers(change)
                yield from self._rejections(change)

    def _on_diff(self, diff: OrderDiff, book: Book) -> Iterator[Event]:
        resting = diff.order
        if diff.action == ADD and resting.id % QUOTES_ONE_IN == 0:
            best = book.first_order(resting.side)
            if best is None or (best.price - resting.price) * (1 if resting.side == BID else -1) <= 0:
                added = self._resting[resting.id] = AccountOrder(resting.id, book.instrument, resting.side)
                yield from (self._report(added, "ACC"), self._report(added, "OPEN"))
        elif diff.action == UPDATE and (order := self._resting.get(resting.id)):
            yield self._execute(order, resting.price, diff.previous_size - diff.size, is_last=not diff.size)
        elif diff.action == REMOVE and (order := self._resting.pop(resting.id, None)):
            yield from self._end(order, resting.price, diff.previous_size)

    def _end(self, order: AccountOrder, price: int, remaining: int) -> Iterator[Event]:
        """An order leaves the book. The vendor's page and its SDKs spell an expiry differently."""
        request_hash, way = f"0x{order.id << 64:064x}", order.id // QUOTES_ONE_IN % 8
        if not remaining:
            if way < 2:  # a cancel that came too late
                failure = {"req_hash": request_hash, "error_code_orderbook": "NO_ORDERS_WITH_THIS_ID"}
                yield self._event({"report_type": "CANCEL_ORDER", "entity_hash": order.hash, **failure})
        elif way == 0:
            yield self._notice(order, "EXPIRED", order.amounts(price, remaining))
        elif way == 1:
            pair = {"pair": f"{order.instrument.symbol}-{QUOTE}"}
            yield self._notice(order, "OK", _bare_numbers(order.amounts(price, remaining)) | pair)
        else:
            if way == 2:
                yield self._report(order, "SCHEDULED_TO_CANCEL")
            elif way == 3 and all(other.instrument != order.instrument for other in self._resting.values()):
                yield self._event({"cancel_ticker_hash": request_hash}, order.instrument.symbol)
            yield self._report(order, "CANCELLED")

    def _takers(self, change: BookDelta) -> Iterator[Event]:
        taken = (f for f in change.fills if f.is_taker and f.tid and f.order_id % TAKERS_ONE_IN == 0)
        for _, fills in groupby(taken, lambda fill: fill.order_id):
            yield from self._taker(change.instrument, list(fills))

    def _taker(self, instrument: Instrument, fills: list[Fill]) -> Iterator[Event]:
        order = AccountOrder(fills[0].order_id, instrument, fills[0].side)
        slips = order.id % 4 == 0  # only partly filled
        yield self._report(order, "ACC")
        for fill in fills:
            yield self._execute(order, fill.price, fill.size, is_last=fill is fills[-1] and not slips)
        if slips:
            yield self._report(order, "ACC", matcher_result="SLIPPAGE")
            yield self._report(order, "CLOSED")

    def _rejections(self, change: BookDelta) -> Iterator[Event]:
        for order_id in change.rejected[-change.rejected.start % REJECTIONS_ONE_IN :: REJECTIONS_ONE_IN]:
            yield self._report(
                AccountOrder(order_id, change.instrument, order_id % 2),
                "NOT_PROCESSED",
                matcher_result="FAILED_VALIDATION",
                error_code_orderbook="NOT_ENOUGH_BALANCE",
            )

    def _execute(self, order: AccountOrder, price: int, size: int, is_last: bool) -> Event:
        order.filled += size
        order.turnover += price * size
        self._unsettled.append((self._blocks + SETTLEMENT_BLOCKS, order, price, size))
        return self._report(order, "FILLED" if is_last else "PARTIALLY_FILLED", **order.amounts(price, size))

    def _settle(self, order: AccountOrder, price: int, size: int) -> Iterator[Event]:
        self._settlements += 1
        if self._settlements % FAILED_ROLLUPS_ONE_IN:
            transaction = {"tx_hash": f"0x{self._settlements:064x}", "old_tx_hash": None}
            settlement = {**transaction, "order_hash": order.hash, "source": "layerakira"}
            yield self._event(settlement, order.instrument.symbol)
        else:
            yield self._notice(order, "FAILED_ROLLUP", _bare_numbers(order.amounts(price, size)))
            reimbursement = self._notice(order, "REIMBURSE", {"price": 0, "fill_base_qty": "0.35"})
            yield reimbursement | {"pair": {"base": "STRK", "quote": "STRK"}}

    def _report(self, order: AccountOrder, status: str, **fields: str) -> Event:
        """A report of the matching engine's, which has the order's totals."""
        totals = {
            "acc_base_qty": order.instrument.size(order.filled),
            "acc_quote_qty": order.instrument.notional(order.turnover, 1),
        }
        return self._notice(order, status, {"matcher_result": "OK"} | order.amounts(0, 0) | totals | fields)

    def _notice(self, order: AccountOrder, status: str, fields: Event) -> Event:
        result = {**fields, "hash": order.hash, "is_sell_side": order.side == ASK, "status": status}
        return self._event(result, order.instrument.symbol)

    def _event(self, result: Event, base: str | None = None) -> Event:
        self._events += 1
        client = f"0x{int(self._address, 16):064x}" if self._events % 2 else self._address
        event = {"result": {"client": client, **result}, "stream": "fills", "client": client}
        return event | {"pair": {"base": base, "quote": QUOTE}} if base else event


def _bare_numbers(amounts: dict[str, str]) -> Event:
    return {name: msgspec.Raw(text) for name, text in amounts.items()}
