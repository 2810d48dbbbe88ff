"""Hyperliquid's price level format, which Hydromancer also uses."""

from collections.abc import Iterable

from msgspec import Struct

from .._engine import Levels
from ..fields import Count, Number


class Level(Struct, gc=False):
    px: Number
    sz: Number
    n: Count


Side = list[Level | tuple[Number, Number, Count]]
Sides = tuple[Side, Side]


def to_levels(sides: Iterable[Iterable[Level | tuple[Number, Number, Count]]]) -> Levels:
    """Raises InvalidInput."""
    bids, asks = (
        [(level.px, level.sz, level.n) if isinstance(level, Level) else level for level in side]
        for side in sides
    )
    return Levels(bids, asks)
