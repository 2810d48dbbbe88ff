"""A seeded order-level market. It has no I/O and no clock: one seed and shape always give the same blocks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from random import Random

from depthline.runtime.errors import DepthlineError

from .book import Block, Book, Instrument
from .order_flow import MarketContext, OrderFlow

FIRST_HEIGHT = 800_000_000
DEFAULT_START_MS = 1_767_225_600_000  # 2026-01-01T00:00:00Z
WALLET_COUNT = 4_000

# Mid price in ticks, price decimals, size decimals.
KNOWN_INSTRUMENTS = {
    "BTC": (63_000, 0, 5),
    "ETH": (31_670, 1, 4),
    "SOL": (14_250, 2, 2),
    "HYPE": (38_400, 3, 2),
    "XRP": (21_300, 4, 0),
    "DOGE": (17_900, 5, 0),
}


@dataclass(frozen=True)
class Shape:
    """How big and how busy a market is. Earlier symbols get more of the orders and of the traffic."""

    symbols: Sequence[str] | int = ("BTC", "ETH", "SOL")  # names as on Hyperliquid, or how many to generate
    orders: int = 3_000  # resting, over all books
    diffs_per_block: float = 30  # on average, over all books
    blocks_per_second: float = 14.8
    rejections_per_diff: float = 1
    jumps_per_block: float = 0.002  # the chance that a block holds an order that jumps its queue
    takers_per_diff: float = 0.004  # aggressive orders, besides those that move the price

    def __post_init__(self) -> None:
        if not self.names or len(set(self.names)) < len(self.names):
            raise DepthlineError("a simulated market needs at least one symbol, and each only once")
        for name in ("orders", "diffs_per_block", "blocks_per_second"):
            if not 0 < getattr(self, name) < float("inf"):
                raise DepthlineError(f"a simulated market needs {name} above 0, not {getattr(self, name)}")

    @property
    def names(self) -> list[str]:
        if not isinstance(self.symbols, int):
            return list(self.symbols)
        known = list(KNOWN_INSTRUMENTS)
        return [known[rank] if rank < len(known) else f"COIN{rank}" for rank in range(self.symbols)]


ALL_OF_HYPERLIQUID = Shape(symbols=200, orders=250_000, diffs_per_block=440)


class Market:
    def __init__(self, seed: int = 1, shape: Shape | None = None, start_ms: int = DEFAULT_START_MS) -> None:
        self.shape = shape or Shape()
        self.height = FIRST_HEIGHT
        self.books: dict[str, Book] = {}
        self.start_ms = start_ms
        self._rng = Random(seed)
        self.wallets = [_random_wallet(self._rng) for _ in range(WALLET_COUNT)]
        self._context = MarketContext(self._rng, self.wallets, start_ms, self.shape.takers_per_diff)
        self._flows: list[OrderFlow] = []
        names = self.shape.names
        self._cumulative_weights = list(accumulate(1 / rank for rank in range(1, len(names) + 1)))
        for rank, symbol in enumerate(names, 1):
            self._add_book(symbol, round(self.shape.orders / rank / self._cumulative_weights[-1])).seed_book()

    @property
    def time_ms(self) -> int:
        """The last block's time."""
        return self._context.time_ms

    def add_listing(self, symbol: str, orders: int = 100) -> Book:
        """List a new coin. Its book starts empty and grows to about `orders` in the blocks that follow."""
        if symbol in self.books:
            raise DepthlineError(f"the simulated market already lists {symbol}")
        self._cumulative_weights.append(self._cumulative_weights[-1] * 1.1)
        return self._add_book(symbol, orders).book

    def step(self, time_ms: int | None = None) -> Block:
        """Make the next block. `time_ms` sets only its timestamp, which otherwise follows the block rate."""
        shape, rng = self.shape, self._rng
        block = self.step_empty(time_ms)
        burst = rng.lognormvariate(-0.08, 0.4)  # its mean is 1
        count = int(shape.diffs_per_block * burst + rng.random())
        picks = rng.choices(self._flows, cum_weights=self._cumulative_weights, k=count)
        jumper = picks[0] if picks and rng.random() < shape.jumps_per_block else None
        for flow, diffs in Counter(picks).items():
            if change := flow.advance(diffs, round(diffs * shape.rejections_per_diff), flow is jumper):
                block.changes[change.instrument.symbol] = change
        return block

    def step_empty(self, time_ms: int | None = None) -> Block:
        """Make a block that changes no book. The orders that follow are the same with or without it."""
        self.height += 1
        self._context.transactions = 0
        if time_ms is None:
            blocks = self.height - FIRST_HEIGHT
            time_ms = self.start_ms + round(blocks * 1000 / self.shape.blocks_per_second)
        self._context.time_ms = max(time_ms, self.time_ms + 1)
        return Block(self.height, self.time_ms, {})

    def _add_book(self, symbol: str, orders: int) -> OrderFlow:
        rng = self._rng
        price_decimals = 5 if symbol.startswith("#") else rng.randint(2, 5)  # an outcome costs less than 1
        generated = (rng.randint(15_000, 70_000), price_decimals, 5 - price_decimals)
        mid, price_decimals, size_decimals = KNOWN_INSTRUMENTS.get(symbol, generated)
        book = self.books[symbol] = Book(Instrument(symbol, price_decimals, size_decimals))
        self._flows.append(OrderFlow(self._context, book, mid, orders))
        return self._flows[-1]


def _random_wallet(rng: Random) -> str:
    return "0x" + "".join(rng.choices("0123456789012345abcdefABCDEF6789", k=40))
