"""Simulated venues: servers that speak each vendor's protocol, all driven by one seeded market."""

from .history import TrueBook, TrueExecution, TrueLevel, TrueLiquidation, TrueOrder, TrueTop, TrueTrade
from .market import ALL_OF_HYPERLIQUID, Market, Shape
from .statistics import TrueFunding
from .venues import Venues

__all__ = [
    "ALL_OF_HYPERLIQUID",
    "Market",
    "Shape",
    "TrueBook",
    "TrueExecution",
    "TrueFunding",
    "TrueLevel",
    "TrueLiquidation",
    "TrueOrder",
    "TrueTop",
    "TrueTrade",
    "Venues",
]
