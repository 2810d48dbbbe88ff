"""Turns one book's matches into trades and fills, and keeps each wallet's position."""

from typing import NamedTuple

from .book import ASK, BID, Book, Fill, Liquidation, Trade

# Millionths of a fill's value.
TAKER_FEE, MAKER_FEE, MAKER_REBATE = 450, 150, -10
REBATE_MIN_LOTS = 1_000


class Party(NamedTuple):
    wallet: str
    order_id: int


class Transaction(NamedTuple):
    """One aggressive order."""

    taker: Party
    side: int
    time_ms: int
    tx_index: int
    liquidation: Liquidation | None = None


class Clearing:
    def __init__(self, book: Book) -> None:
        self.positions: dict[str, int] = {}  # in lots, by wallet; a short is negative, and none is 0
        self._costs: dict[str, int] = {}  # of each position, in ticks times lots, with its sign
        self._book = book
        self._trades: list[Trade] = []
        self._fills: list[Fill] = []

    def match(self, trade_id: int, transaction: Transaction, maker: Party, price: int, size: int) -> None:
        """Record a trade and its two fills. The buyer's comes first, whichever side was the taker."""
        taker, side = transaction.taker, transaction.side
        buyer, seller = (taker, maker) if side == BID else (maker, taker)
        trade = Trade(trade_id, transaction.time_ms, side, price, size, buyer.wallet, seller.wallet)
        self._trades.append(trade)
        self._fills += self._fill(trade, transaction, buyer, BID), self._fill(trade, transaction, seller, ASK)
        self._book.volume += size
        self._book.turnover += price * size

    def convert_dust(self, wallet: str, order_id: int, tx_index: int, price: int, size: int) -> None:
        """Record the sale of a wallet's whole balance, with no counterparty."""
        self._fills.append(Fill(0, tx_index, wallet, order_id, ASK, price, size, True, start_position=size))

    def finish_block(self) -> tuple[list[Trade], list[Fill]]:
        made = self._trades, self._fills
        self._trades, self._fills = [], []
        return made

    def _fill(self, trade: Trade, transaction: Transaction, party: Party, side: int) -> Fill:
        is_taker, start_position = side == trade.side, self.positions.get(party.wallet, 0)
        rate = TAKER_FEE if is_taker else MAKER_REBATE if trade.size >= REBATE_MIN_LOTS else MAKER_FEE
        return Fill(
            trade.tid,
            transaction.tx_index,
            *party,
            side,
            trade.price,
            trade.size,
            is_taker,
            start_position,
            self._move_position(party.wallet, trade.price, trade.size if side == BID else -trade.size),
            trade.price * trade.size * rate // self._book.instrument.notional_scale,
            transaction.liquidation,
        )

    def _move_position(self, wallet: str, price: int, lots: int) -> int:
        """Add signed lots to a position, and return the profit realized against its average cost."""
        before, cost = self.positions.pop(wallet, 0), self._costs.pop(wallet, 0)
        after, profit = before + lots, 0
        if before * lots < 0:
            closed = before if abs(lots) >= abs(before) else -lots
            profit = closed * price - cost * closed // before
        if after:
            self.positions[wallet], self._costs[wallet] = after, cost + lots * price + profit
        self._book.open_interest += max(after, 0) - max(before, 0)
        return profit
