"""What NautilusTrader 1.221 needs to be different in Tardis's CSV files."""

from decimal import Decimal

EXCHANGES = frozenset(
    """
    ascendex binance binance-delivery binance-dex binance-european-options binance-futures binance-jersey
    binance-options binance-us bitfinex bitfinex-derivatives bitflyer bitget bitget-futures bitmex bitnomial
    bitstamp blockchain-com bybit bybit-options bybit-spot coinbase coinbase-international coinflex crypto-com
    crypto-com-derivatives cryptofacilities delta deribit dydx dydx-v4 ftx ftx-us gate-io gate-io-futures
    gemini hitbtc huobi huobi-dm huobi-dm-linear-swap huobi-dm-options huobi-dm-swap hyperliquid kraken kucoin
    kucoin-futures mango okcoin okex okex-futures okex-options okex-spreads okex-swap phemex poloniex serum
    star-atlas upbit woo-x
    """.split()  # noqa: SIM905
)
"""It refuses a file with any other `exchange`, even when it is told the instrument."""

STAND_IN = "serum"
"""An exchange that has closed, so that the rows are not taken for a real market's."""


def exchange(venue: str) -> str:
    return venue if venue in EXCHANGES else STAND_IN


class PricedQuotes:
    """Gives an empty side its last price and an amount of 0, since a blank is read as a price of 0."""

    def __init__(self) -> None:
        self._ask = self._bid = ""

    def fill(self, ask_amount: str, ask: str, bid: str, bid_amount: str) -> tuple[str, ...]:
        """A kept price never crosses the other side's, which also stands in until there is one to keep."""
        self._ask = ask or max(filter(None, (self._ask, bid)), key=Decimal)
        self._bid = bid or min(filter(None, (self._bid, ask)), key=Decimal)
        return ask_amount or "0", self._ask, self._bid, bid_amount or "0"
