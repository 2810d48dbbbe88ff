"""The two sides of a ratio take turns, since a machine's speed can vary twofold within minutes."""

from collections.abc import Callable


def interleave(runs: int, *sides: Callable[[], float | None]) -> list[list[float]]:
    """Each side's results. A side that is skipped returns None, and has none."""
    rounds = [[side() for side in sides] for _ in range(runs)]
    return [[result for result in results if result is not None] for results in zip(*rounds, strict=True)]


def ratios(numerators: list[float], denominators: list[float]) -> list[float]:
    """Run by run. Empty if a side was skipped."""
    return [above / below for above, below in zip(numerators, denominators, strict=False)]
