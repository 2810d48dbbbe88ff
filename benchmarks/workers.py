"""Several workers on 250,000 resting orders: what a second one adds, and how soon it takes over."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

from confluent_kafka import OFFSET_END, TopicPartition

from depthline.kafka import clients, topics
from depthline.producers.publisher import Publisher
from tests.support.pipelines import metric

from .figures import Figure
from .latency import BLOCKS_PER_SECOND
from .loads import REAL_EVENTS_PER_SECOND, Connection, OrderFlow
from .rig import Machine, Rig

RUNS = 3


def measure(machine: Machine) -> Iterator[Figure]:
    yield _two_against_one(machine)
    yield from _takeovers(machine)


def _two_against_one(machine: Machine) -> Figure:
    connections = [Connection(OrderFlow(125_000, 100, seed=seed)) for seed in (1, 2)]
    rates: dict[int, list[float]] = {1: [], 2: []}
    with machine.pipeline(OrderFlow.type, streams=2) as rig:
        for stream, connection in enumerate(connections):
            rig.publish(connection.opening(), stream)
        for count in rates:
            rig.start("process")
            rig.until(lambda: _books_are_shared_evenly(rig))
            rig.wait_until_processed()
            for _ in range(RUNS):
                loads = [connection.records(400_000) for connection in connections]
                started = time.monotonic()
                for stream, (records, _) in enumerate(loads):
                    rig.publish(records, stream)
                rig.wait_until_processed()
                rates[count].append(sum(events for _, events in loads) / (time.monotonic() - started))
    ratios = [two / one for one, two in zip(rates[1], rates[2], strict=True)]
    return Figure("two workers over one, by the clock", ratios, "times", note="the broker shares their cores")


def _books_are_shared_evenly(rig: Rig) -> bool:
    workers = rig.stages.of("process")
    return all(metric(worker, "depthline_books") == 200 / len(workers) for worker in workers)


def _takeovers(machine: Machine) -> Iterator[Figure]:
    """The longest that a read_committed consumer goes without a message."""
    pauses: dict[str, list[float]] = {"kill -9": [], "SIGTERM": []}
    with machine.pipeline(OrderFlow.type) as rig, _flowing(rig) as arrivals:
        rig.start("process")
        for how in [*pauses] * RUNS:
            rig.start("process")
            _until_caught_up(rig)
            time.sleep(10)  # so that there are records to repeat after the last checkpoint
            workers = rig.stages.of("process")
            owner = max(workers, key=lambda worker: metric(worker, "depthline_books"))
            (other,) = (worker for worker in workers if worker is not owner)
            first = len(arrivals) - 1
            if how == "kill -9":
                owner.process.kill()
            rig.stages.stop(owner)
            rig.until(lambda other=other: metric(other, "depthline_books", status="live") == 200)
            _until_caught_up(rig)
            pauses[how].append(max(later - earlier for earlier, later in pairwise(arrivals[first:])))
    yield Figure("books flowing again after kill -9", pauses["kill -9"], "s", at_most=15)
    yield Figure("books flowing again after SIGTERM", pauses["SIGTERM"], "s", at_most=5)


def _until_caught_up(rig: Rig) -> None:
    rig.wait_until_processed()
    time.sleep(1)
    rig.wait_until_processed()


@contextmanager
def _flowing(rig: Rig) -> Iterator[list[float]]:
    """Sends the market at its real rate. Yields the times at which tops have arrived."""
    stop, arrivals = threading.Event(), []
    consumer = clients.consumer(rig.settings.kafka)
    consumer.assign([TopicPartition(rig.settings.kafka.topic_prefix + topics.TOP_OF_BOOK, 0, OFFSET_END)])

    def listen() -> None:
        while not stop.is_set():
            if consumer.consume(10_000, 0.05):
                arrivals.append(time.monotonic())
        consumer.close()

    threads = [
        threading.Thread(target=listen),
        threading.Thread(target=send_at_the_real_rate, args=(rig, stop)),
    ]
    for thread in threads:
        thread.start()
    try:
        yield arrivals
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def send_at_the_real_rate(rig: Rig, stop: threading.Event) -> None:
    flow = OrderFlow(diffs=round(REAL_EVENTS_PER_SECOND / BLOCKS_PER_SECOND))
    (snapshot,), publisher = flow.snapshots(), Publisher(rig.sources[0], rig.send)
    publisher.open(b"{}")
    publisher.publish("frame", snapshot)
    due = time.monotonic()
    for frame, _ in flow.frames(10**12):
        due += 1 / BLOCKS_PER_SECOND
        if stop.wait(due - time.monotonic()):
            return
        publisher.publish("frame", frame)
        publisher.flush()
