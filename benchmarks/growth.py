"""The hot path alone, with no Kafka: how its cost and its memory grow with the books."""

import gc
import time
import tracemalloc
from collections.abc import Iterator

from depthline.kafka.clients import SESSION_TIMEOUT_SECONDS
from depthline.processors import checkpoint
from depthline.processors.books import orders, rows
from depthline.processors.stream import Stream
from depthline.records.record import Record, Source

from .figures import Figure
from .loads import Connection, LevelFlow, OrderFlow
from .rig import FEED, Machine

RUNS = 5
EVENTS = 200_000


def measure(_: Machine) -> Iterator[Figure]:
    pairs = {
        "orders (25,000 to 250,000)": lambda: (OrderFlow(25_000), OrderFlow(250_000)),
        "symbols (20 to 200)": lambda: (OrderFlow(coins=20), OrderFlow(coins=200)),
        "levels": lambda: (LevelFlow(12_000), LevelFlow(120_000)),
    }
    for what, flows in pairs.items():
        small, large = map(_Run, flows())
        if what == "levels":
            what = f"levels ({small.levels():,} to {large.levels():,})"
        costs = [(small.cost(), large.cost()) for _ in range(RUNS)]
        yield Figure(
            f"cost per event at ten times the {what}", [b / a for a, b in costs], "times", at_most=1.5
        )
    yield from _memory_and_pauses()


class _Run:
    def __init__(self, flow: OrderFlow | LevelFlow) -> None:
        self._connection, self._stream = Connection(flow), Stream.new(Source(FEED, flow.type))
        _process(self._stream, self._connection.opening())

    def levels(self) -> int:
        return sum(len(book.ladder.levels) for book in self._stream.books.by_symbol.values())

    def cost(self) -> float:
        records, events = self._connection.records(EVENTS)
        return _process(self._stream, records) / events


def _memory_and_pauses() -> Iterator[Figure]:
    connection = Connection(OrderFlow())
    opening, (churn, _) = connection.opening(), connection.records(1_000_000)
    for module in (rows, orders):
        for memo in vars(module).values():
            if isinstance(memo, rows.Memo):
                memo.clear()
    tracemalloc.start()
    stream = Stream.new(Source(FEED, OrderFlow.type))
    _process(stream, opening + churn)
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    resting = sum(len(book.orders.resting) for book in stream.books.by_symbol.values())
    yield Figure("memory per resting order, levels and caches included", [size / resting], "B", at_most=500)

    # Faust's heartbeat has a thread of its own, so even this is more than it would wait.
    limit = SESSION_TIMEOUT_SECONDS / 2
    first = [_process(Stream.new(stream.out.source), opening) for _ in range(3)]
    yield Figure("pause for a whole-market snapshot", first, "s", at_most=limit)
    (again,) = connection.flow.snapshots()
    repeats = [_process(stream, [connection.record(again)]) for _ in range(3)]
    yield Figure("pause for a replacement of it", repeats, "s", at_most=limit)
    yield Figure(
        "pause for a checkpoint",
        [_timed(lambda: checkpoint.dump(stream)) for _ in range(3)],
        "s",
        at_most=limit,
    )


def _process(stream: Stream, records: list[Record]) -> float:
    def process() -> None:
        for record in records:
            stream.process(record)
            stream.take()

    seconds = _timed(process)
    if any(book.status != "live" for book in stream.books.by_symbol.values()):
        raise RuntimeError("a book was not live")
    return seconds


def _timed(work) -> float:
    gc.freeze()  # the collector would otherwise walk the simulated market, which no worker holds
    started = time.process_time()
    work()
    return time.process_time() - started
