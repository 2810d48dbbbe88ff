"""Maps the market's symbols, which are Hyperliquid's, to and from each venue's."""

import re
from collections.abc import Container

ROUTER_SUFFIX = ":router"
ROUTER_TICKS = 1
"""LayerAkira's router book is quoted this much wider, so that a mix-up of the two books is detected."""

_VENUE_SYMBOL = re.compile(r"v(\w+)_vUSDC|(\w+)-USD|(\w+)/USDC(?::router)?")


def is_cross_listed(symbol: str) -> bool:
    """Whether other venues list it. Spot pairs, outcomes and builders' coins are on Hyperliquid only."""
    return symbol.isalnum()


def sodex_symbol(symbol: str, market: str = "perps") -> str:
    return f"{symbol}-USD" if market == "perps" else f"v{symbol}_vUSDC"


def layerakira_symbol(symbol: str, ecosystem: bool = True) -> str:
    return f"{symbol}/USDC" + ("" if ecosystem else ROUTER_SUFFIX)


def market_symbol(venue_symbol: str, coins: Container[str] = ()) -> str:
    """Return the market's symbol for a SoDEX or LayerAkira one. Others, and `coins`, are unchanged."""
    match = venue_symbol not in coins and _VENUE_SYMBOL.fullmatch(venue_symbol)
    return match[match.lastindex or 0] if match else venue_symbol
