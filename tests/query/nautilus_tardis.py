"""Prints what NautilusTrader makes of a folder of Tardis files. It runs in that program's own environment.

Arguments: the folder, then other files of quotes to count the rows of.
"""

import json
import sys
from decimal import Decimal

from nautilus_trader.adapters.tardis.loaders import TardisCSVDataLoader
from nautilus_trader.backtest.engine import BacktestEngine, BacktestEngineConfig
from nautilus_trader.config import LoggingConfig
from nautilus_trader.model.book import OrderBook
from nautilus_trader.model.currencies import BTC, USD
from nautilus_trader.model.enums import AccountType, BookType, OmsType, OrderSide
from nautilus_trader.model.identifiers import InstrumentId
from nautilus_trader.model.instruments import CurrencyPair
from nautilus_trader.model.objects import Money, Price, Quantity
from nautilus_trader.trading.strategy import Strategy

MARKET = InstrumentId.from_str("BTC-USD.SODEX")


class Long(Strategy):
    """Buys on the first quote and on the first one without an ask, and notes its profit at each quote."""

    def on_start(self):
        self.profits, self.orders = [], []
        self.subscribe_quote_ticks(MARKET)

    def on_quote_tick(self, quote):
        if not self.orders or (len(self.orders) == 1 and quote.ask_size == 0):
            self.orders.append(self.order_factory.market(MARKET, OrderSide.BUY, Quantity(0.001, 8)))
            self.submit_order(self.orders[-1])
        self.profits.append(float(self.portfolio.unrealized_pnl(MARKET) or 0))


def backtest(quotes):
    engine = BacktestEngine(BacktestEngineConfig(logging=LoggingConfig(bypass_logging=True)))
    engine.add_venue(MARKET.venue, OmsType.NETTING, AccountType.MARGIN, [Money(10**6, USD)], USD)
    steps = Price(0.1, 1), Quantity(1e-8, 8)
    engine.add_instrument(
        CurrencyPair(MARKET, MARKET.symbol, BTC, USD, 1, 8, *steps, 0, 0, margin_init=Decimal(0))
    )
    engine.add_data(quotes)
    engine.add_strategy(strategy := Long())
    engine.run()
    return {
        "profits": strategy.profits,
        "filled": [float(str(order.filled_qty)) for order in strategy.orders],
    }


def books(updates):
    book, by_time = OrderBook(MARKET, BookType.L2_MBP), {}
    for update in updates:
        book.apply(update)
        by_time[update.ts_init // 1000] = {
            side: [(float(str(level.price)), level.size()) for level in levels]
            for side, levels in (("bid", book.bids()), ("ask", book.asks()))
        }
    return by_time


if __name__ == "__main__":
    folder, *others = sys.argv[1:]
    loader = TardisCSVDataLoader(price_precision=1, size_precision=8, instrument_id=MARKET)
    quotes = loader.load_quotes(f"{folder}/quotes.csv.gz")
    result = {
        "deltas": books(loader.load_deltas(f"{folder}/incremental_book_L2.csv.gz")),
        "depth": books(loader.load_depth10(f"{folder}/book_snapshot_25.csv.gz", levels=25)),
        "trades": [float(str(trade.price)) for trade in loader.load_trades(f"{folder}/trades.csv.gz")],
        "others": [len(loader.load_quotes(path)) for path in others],
    }
    print(json.dumps(result | backtest(quotes)))
