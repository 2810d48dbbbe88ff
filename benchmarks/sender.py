"""Sends the whole market in real time, for as long as a benchmark needs it."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

from depthline.records.times import SECOND

from .generators import OrderGenerator
from .rig import Rig


class RealTimeSender:
    """A context manager. It generates frames as they fall due, on a thread of its own."""

    def __init__(self, rig: Rig) -> None:
        self._generator, self._publisher = OrderGenerator(), rig.publisher()
        self._stop = threading.Event()
        self.books = len(self._generator.market.books)

    def __enter__(self) -> "RealTimeSender":
        snapshot = self._generator.snapshot()
        self._publisher.open(b"{}")
        self._publisher.publish("frame", snapshot)
        self._thread = ThreadPoolExecutor(1)
        self._sending = self._thread.submit(self._send)
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.shutdown()
        self._sending.result()

    @property
    def note(self) -> str:
        """The rate that was achieved, which a slow machine holds below the real one. Blocks until the end."""
        return f"at {self._sending.result():,.0f} events a second"

    def _send(self) -> float:
        started = due = time.monotonic()
        events = 0
        for frame in self._generator.frames():
            due += self._generator.frame_ns / SECOND
            if self._stop.wait(due - time.monotonic()):
                break
            self._publisher.publish("frame", frame.payload)
            self._publisher.flush()
            events += frame.events
        return events / (time.monotonic() - started)
