"""A worker's memory over ten minutes of all of Hyperliquid's churn, in real time."""

import statistics
import time
from collections.abc import Iterator

from depthline.local.stages import StageProcess

from .figures import Figure
from .generators import OrderGenerator
from .rig import Machine, cpu_seconds, live_books, resident_bytes
from .sender import RealTimeSender

MINUTES = 10
SAMPLES_PER_MINUTE = 30


def measure(machine: Machine) -> Iterator[Figure]:
    with machine.pipeline(OrderGenerator.type) as rig:
        worker = rig.start("process")
        empty = _megabytes(worker)
        with RealTimeSender(rig) as sender:
            rig.until(lambda: live_books(worker))
            before, started = cpu_seconds(worker), time.monotonic()
            minutes = [_median_for_a_minute(worker) for _ in range(MINUTES)]
            share = (cpu_seconds(worker) - before) / (time.monotonic() - started)
            rig.require_live(sender.books)
    by_minute = ", ".join(f"{size:.0f}" for size in minutes)
    yield Figure(
        "worker's resident memory", [minutes[-1]], "MB", note=f"{empty:.0f} empty, then by minute {by_minute}"
    )
    # The caches and the allocator's arenas fill in the first minutes. A twentieth is left for noise.
    yield Figure("the last minute's over the third's", [minutes[-1] / minutes[2]], "times", at_most=1.05)
    yield Figure("worker's share of a core", [100 * share], "%", note=sender.note)


def _median_for_a_minute(worker: StageProcess) -> float:
    sizes = []
    for _ in range(SAMPLES_PER_MINUTE):
        time.sleep(60 / SAMPLES_PER_MINUTE)
        sizes.append(_megabytes(worker))
    return statistics.median(sizes)


def _megabytes(worker: StageProcess) -> float:
    return resident_bytes(worker.process.pid) / 1e6
