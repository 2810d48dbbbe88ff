"""The true books and trades, found by the height or time that a venue gave, to compare a pipeline with."""

import contextlib
import sys
import threading
from typing import Any

from depthline.runtime.errors import DepthlineError

from .history import BookHistory, History, TrueBook, TrueExecution, TrueLiquidation, TrueTop, TrueTrade
from .hyperliquid import DEPTH, Hyperliquid
from .market import Market
from .sodex import DEPTHS, Sodex
from .statistics import TrueFunding
from .symbols import ROUTER_SUFFIX, ROUTER_TICKS, market_symbol
from .venue import Venue

ORDER_LEVEL_FEEDS = ("quicknode-l4-updates", "quicknode-l4-book")
FEEDS_WITH_UPDATE_IDS = ("sodex", "layerakira")
FEED_TYPES = ("hydromancer-l2", *ORDER_LEVEL_FEEDS, *FEEDS_WITH_UPDATE_IDS, "hyperliquid")

_MILLISECOND = 1_000_000
_BLOCK_LEAD_MS = 1_000  # blocks that are made in a burst are dated a little ahead


class Truth:
    """The part of `Venues` that answers what was true. Times are in ns.

    A book is found now, at a `height`, or at a `ts_event`. For SoDEX a height is `u`, and for LayerAkira
    `msg_id`. After a clock has jumped or ids have restarted, one can occur twice: it then means the last
    that the venue can have sent by `ts_recv`.
    """

    market: Market
    sodex: Sodex
    hyperliquid: Hyperliquid
    by_feed_type: dict[str, Venue[Any]]
    _history: History
    _market_lock: threading.Lock  # lets other threads read the truth without the event loop

    def truth(
        self, feed_type: str, symbol: str, *, depth: int | None = None, **point: int | None
    ) -> TrueBook:
        """The book as a feed should show it. `depth` defaults to the latest subscription's."""
        if depth is None and feed_type == "sodex":
            depth = self.sodex.depths.get(symbol, DEPTHS[-1])
        elif depth is None and feed_type == "hyperliquid":
            depth = self.hyperliquid.depths.get(symbol, DEPTH)
        with self._market_lock:
            history, update_id = self._locate(feed_type, symbol, **point)
            return history.book(update_id, depth, _widen_ticks(symbol), feed_type in ORDER_LEVEL_FEEDS)

    def true_top(self, feed_type: str, symbol: str, **point: int | None) -> TrueTop:
        """The best bid and ask of `truth`, by look-up."""
        with self._market_lock:
            history, update_id = self._locate(feed_type, symbol, **point)
            return history.top(update_id, _widen_ticks(symbol))

    def true_span(self, feed_type: str, symbol: str, **point: int | None) -> tuple[int, int | None]:
        """When the book became that of `truth` and when it next changed, if it has, on the true clock."""
        with self._market_lock:
            history, update_id = self._locate(feed_type, symbol, **point)
            first, following = history.heights(update_id)
            time_ms = self._history.time_ms
            return time_ms(first) * _MILLISECOND, following and time_ms(following) * _MILLISECOND

    def true_trades(self, symbol: str) -> list[TrueTrade]:
        """Every trade so far, oldest first, on the true clock. `symbol`'s spelling picks the venue's ids."""
        with self._market_lock:
            coin = self._coin(symbol)
            return self._history.for_symbol(coin).trades(_widen_ticks(symbol), on_hyperliquid=symbol == coin)

    def true_executions(self, symbol: str) -> list[TrueExecution]:
        """Both sides of each of `true_trades`, and the dust conversions."""
        with self._market_lock:
            return self._history.for_symbol(self._coin(symbol)).executions()

    def true_liquidations(self, symbol: str) -> list[TrueLiquidation]:
        with self._market_lock:
            return self._history.for_symbol(self._coin(symbol)).liquidations()

    def true_funding(self, symbol: str) -> list[TrueFunding]:
        """Every rate that Hyperliquid has settled by its own clock, oldest first."""
        with self._market_lock:
            return list(self.hyperliquid.settled_funding(self._coin(symbol)))

    def _locate(
        self,
        feed_type: str,
        symbol: str,
        height: int | None = None,
        ts_event: int | None = None,
        ts_recv: int | None = None,
    ) -> tuple[BookHistory, int]:
        if feed_type not in FEED_TYPES:
            raise DepthlineError(f"unknown feed type {feed_type!r}; choose from {', '.join(FEED_TYPES)}")
        coin, source = self._coin(symbol), self.by_feed_type[feed_type].source
        history = self._history.for_symbol(coin)
        by_ms = sys.maxsize if ts_recv is None else ts_recv // _MILLISECOND + _BLOCK_LEAD_MS
        if height is not None and feed_type in FEEDS_WITH_UPDATE_IDS:
            for update_id in source.market_ids(coin, height):
                with contextlib.suppress(DepthlineError):
                    if self._history.time_ms(history.heights(update_id)[0]) <= by_ms:
                        return history, update_id
            raise DepthlineError(f"no block left {symbol} at update id {height}")
        if height is None and ts_event is not None:
            times_ms = [ms for ms in source.market_times(ts_event // _MILLISECOND) if ms <= by_ms]
            if not times_ms:
                raise DepthlineError(f"the clock of {feed_type} had not read {ts_event}")
            height = self._history.height_at(times_ms[0])
        return history, self._history.update_id(coin, self.market.height if height is None else height)

    def _coin(self, symbol: str) -> str:
        coin = market_symbol(symbol, self.market.books)
        if coin not in self.market.books:
            raise DepthlineError(f"the simulated market does not list {symbol}")
        return coin


def _widen_ticks(symbol: str) -> int:
    return ROUTER_TICKS if symbol.endswith(ROUTER_SUFFIX) else 0
