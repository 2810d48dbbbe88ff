"""How the hot path's cost for each event grows with the books."""

from collections.abc import Iterator

from . import loads
from .figures import Figure
from .generators import LevelGenerator, OrderGenerator
from .hot_path import replayer
from .loads import Load
from .rig import Machine
from .runs import interleave, ratios

RUNS = 5
EVENTS = 220_000


def measure(_: Machine) -> Iterator[Figure]:
    market = loads.whole_market().split(loads.MARKET_EVENTS // EVENTS)[0]
    yield _growth("orders", loads.cached(OrderGenerator, EVENTS, orders=25_000), market)
    yield _growth("books", loads.cached(OrderGenerator, EVENTS, coins=20), market)
    yield _growth("levels", *(loads.cached(LevelGenerator, EVENTS, orders=n) for n in (12_000, 120_000)))


def _growth(count: str, small: Load, large: Load) -> Figure:
    small_rates, large_rates = interleave(RUNS, replayer(small), replayer(large))
    return Figure(
        f"cost per event at ten times the {count}",
        ratios(small_rates, large_rates),
        "times",
        at_most=1.5,
        note=f"{getattr(small, count):,} to {getattr(large, count):,}",
    )
