"""A worker's memory over ten minutes of all of Hyperliquid's churn, in real time."""

import statistics
import threading
import time
from collections.abc import Iterator

from tests.support.pipelines import metric

from .figures import Figure
from .loads import OrderFlow
from .rig import Machine, cpu_seconds, resident_megabytes
from .workers import send_at_the_real_rate

MINUTES = 10


def measure(machine: Machine) -> Iterator[Figure]:
    stop = threading.Event()
    with machine.pipeline(OrderFlow.type) as rig:
        worker = rig.start("process")
        empty = resident_megabytes(worker)
        sending = threading.Thread(target=send_at_the_real_rate, args=(rig, stop))
        sending.start()
        try:
            rig.until(lambda: metric(worker, "depthline_books", status="live"))
            before, minutes = cpu_seconds(worker), []
            for _ in range(MINUTES):
                minutes.append(
                    statistics.median(time.sleep(2) or resident_megabytes(worker) for _ in range(30))
                )
            share = (cpu_seconds(worker) - before) / (60 * MINUTES)
            rig.require_live(worker)
        finally:
            stop.set()
            sending.join()
    by_minute = ", ".join(f"{size:.0f}" for size in minutes)
    yield Figure(
        "worker's resident memory", [minutes[-1]], "MB", note=f"{empty:.0f} empty, then by minute {by_minute}"
    )
    # The caches and the allocator's arenas fill in the first minutes. A twentieth is left for noise.
    yield Figure("the last minute's over the third's", [minutes[-1] / minutes[2]], "times", at_most=1.05)
    yield Figure("worker's share of a core at the real rate", [100 * share], "%")
