"""What fills and order statuses cost the hot path."""

from collections.abc import Iterator

from depthline.kafka import topics
from depthline.records.references import FILLS

from . import loads
from .engine import RUNS, STATUS_EVENTS
from .figures import Figure
from .generators import FillsGenerator, StatusGenerator
from .hot_path import HotPath, cpu_time
from .loads import Load
from .raw_stream import RawStream
from .rig import Machine

FILL_EVENTS = 5000


def measure(machine: Machine) -> Iterator[Figure]:
    fills, statuses = loads.cached(FillsGenerator, FILL_EVENTS), loads.cached(StatusGenerator, STATUS_EVENTS)
    yield Figure("fills", [_rate(fills, topics.EXECUTIONS) for _ in range(RUNS)], "per CPU second")
    rates = [_rate(statuses, topics.ORDER_STATUSES) for _ in range(RUNS)]
    yield Figure("order statuses, with their book", rates, "per CPU second")


def _rate(load: Load, topic: str) -> float:
    stream, path, count = RawStream(load.type, load.frame_ns), HotPath(), 0
    path.run(stream.connect(load.snapshot, b'{"statuses":true}'))
    is_fills = topic == topics.EXECUTIONS
    messages = stream.references(FILLS, load.payloads) if is_fills else stream.frames(load.payloads)

    def run() -> None:
        nonlocal count
        count = sum(output[0] == topic for message in messages for output in path.process(message))

    seconds = cpu_time(run)
    if count < load.events:
        raise RuntimeError(f"only {count} messages came out on {topic}")
    return count / seconds
