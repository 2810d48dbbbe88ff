"""Simulated archives that are small enough to write and load in seconds."""

from depthline.records import times
from depthline.simulator import Shape
from depthline.simulator.archive import write_archive
from depthline.simulator.market import Market


def write(folder, start, hours, symbols=("BTC", "ETH"), block_ms=10_000, **options):
    """A block every 10 s, which is as seldom as keeps a book live. Nearly every one has a trade."""
    shape = Shape(symbols, orders=60 * len(symbols), diffs_per_block=12, takers_per_diff=0.3)
    return write_archive(folder, Market(1, shape, ms(start)), hours, block_ms=block_ms, **options)


def ms(text):
    return times.parse(text) // 10**6
