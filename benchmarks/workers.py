"""What a second worker adds, on two streams that each carry the whole market."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from . import loads
from .figures import Figure
from .loads import Load
from .raw_stream import RawStream
from .rig import Machine, live_books
from .runs import interleave, ratios

RUNS = 5
STREAMS = 2


def measure(machine: Machine) -> Iterator[Figure]:
    load = loads.whole_market()
    with _group(machine, load, workers=1) as one, _group(machine, load, workers=2) as two:
        alone, together = interleave(RUNS, one, two)
    note = "the broker shares their cores"
    yield Figure("two workers over one, by the clock", ratios(together, alone), "times", note=note)


@contextmanager
def _group(machine: Machine, load: Load, workers: int) -> Iterator[Callable[[], float]]:
    """Yields a function that sends the next stretch of `load`, and returns the events per second."""
    streams = [RawStream(load.type, load.frame_ns, number) for number in range(STREAMS)]
    stretches, books = iter(load.split(RUNS)), STREAMS * load.books
    with machine.pipeline(load.type, STREAMS) as rig:
        group = [rig.start("process") for _ in range(workers)]
        rig.process(*(stream.connect(load.snapshot) for stream in streams))
        rig.until(lambda: all(live_books(worker) == books / workers for worker in group))

        def run() -> float:
            stretch = next(stretches)
            frames = [stream.frames(stretch.payloads) for stream in streams]
            started = time.monotonic()
            rig.process(*frames)
            elapsed = time.monotonic() - started
            rig.require_live(books)
            return STREAMS * stretch.events / elapsed

        yield run
