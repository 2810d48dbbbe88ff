"""Shares Hyperliquid's per-IP limits among the feeds of a config. Books and trades have priority."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from .hyperliquid_listings import is_perp

MAX_SUBSCRIPTIONS = 1000
SUBSCRIPTIONS_PER_SYMBOL = 3

_MAX_WITH_STATISTICS_BY_COIN = MAX_SUBSCRIPTIONS // 2
"""A reconnect needs room for twice as many, in messages and until the venue notices a dead socket."""


class Demand(NamedTuple):
    symbols: int
    perps: int
    """The number of perps whose statistics and funding are wanted."""

    @classmethod
    def of(cls, symbols: Iterable[str], *, statistics: bool) -> "Demand":
        perps = [*map(is_perp, symbols)]
        return cls(len(perps), sum(perps) if statistics else 0)


class Allowance(NamedTuple):
    statistics: Literal["by coin", "all markets", "no room"]
    funding_share: float
    """The feed's fraction of the request weight that is reserved for funding."""


def allowance(feed: str, demands: Mapping[str, Demand]) -> Allowance:
    """Return one feed's allowance. It depends only on `demands`, so separate producers agree."""
    required = SUBSCRIPTIONS_PER_SYMBOL * sum(demand.symbols for demand in demands.values())
    perps = sum(demand.perps for demand in demands.values())
    share = demands[feed].perps / max(perps, 1)
    if not share or required + perps <= _MAX_WITH_STATISTICS_BY_COIN:
        return Allowance("by coin", share)
    # Each feed now gets one subscription, while they last.
    turn = sorted(name for name, demand in demands.items() if demand.perps).index(feed)
    if required + turn >= MAX_SUBSCRIPTIONS:
        return Allowance("no room", share)
    return Allowance("by coin" if demands[feed].perps == 1 else "all markets", share)
