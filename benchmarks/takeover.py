"""The longest that a `read_committed` consumer goes without a message when the active worker ends."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import pairwise
from signal import SIGKILL, SIGTERM, Signals

from confluent_kafka import OFFSET_END, TopicPartition

from depthline.kafka import clients, topics
from depthline.kafka.clients import SESSION_TIMEOUT_SECONDS

from .figures import Figure
from .generators import OrderGenerator
from .rig import Machine, Rig, live_books
from .runs import interleave
from .sender import RealTimeSender

RUNS = 3
STEADY_SECONDS = 10
"""So that there are records to replay after the last checkpoint."""


def measure(machine: Machine) -> Iterator[Figure]:
    with machine.pipeline(OrderGenerator.type) as rig, RealTimeSender(rig) as sender:
        rig.start("process")
        killed, terminated = interleave(
            RUNS, lambda: _outage(rig, sender.books, SIGKILL), lambda: _outage(rig, sender.books, SIGTERM)
        )
    beyond, note = [seconds - SESSION_TIMEOUT_SECONDS for seconds in killed], sender.note
    yield Figure("takeover after kill -9, beyond the session timeout", beyond, "s", at_most=1.5, note=note)
    yield Figure("takeover after SIGTERM", terminated, "s", at_most=5, note=note)


def _outage(rig: Rig, books: int, signal: Signals) -> float:
    """Start a second worker, and end whichever has the books."""
    rig.start("process")
    rig.wait_until_processed()
    with _arrivals(rig) as arrivals:
        time.sleep(STEADY_SECONDS)
        rig.require_live(books)
        standby, owner = sorted(rig.stages.of("process"), key=live_books)
        last_before = len(arrivals) - 1
        if signal == SIGKILL:
            owner.process.kill()
        rig.stages.stop(owner)
        rig.until(lambda: live_books(standby))
        rig.wait_until_processed()
        rig.require_live(books)
        recovered_at = time.monotonic()
        rig.until(lambda: arrivals[-1] > recovered_at)  # so that the gap has an end
    return max(later - earlier for earlier, later in pairwise(arrivals[last_before:]))


@contextmanager
def _arrivals(rig: Rig) -> Iterator[list[float]]:
    """Yields the times at which tops have arrived so far."""
    stop, arrivals = threading.Event(), []
    consumer = clients.consumer(rig.settings.kafka)
    consumer.assign([TopicPartition(rig.settings.kafka.topic_prefix + topics.TOP_OF_BOOK, 0, OFFSET_END)])

    def listen() -> None:
        with closing(consumer):
            while not stop.is_set():
                if consumer.consume(10_000, 0.05):
                    arrivals.append(time.monotonic())

    listener = threading.Thread(target=listen)
    listener.start()
    try:
        yield arrivals
    finally:
        stop.set()
        listener.join()
