"""Stamps, numbers and batches one stream's records. It knows no socket and no event loop."""

from collections.abc import Callable
from time import monotonic_ns, time_ns

from depthline.records import raw
from depthline.records.record import Kind, Record, Source
from depthline.runtime import metrics

BATCH_NS = 1_000_000
STEP_NS = 2
"""Leaves room for a processor to mark books down 1 ns after any record."""


class Publisher:
    """A record goes out at once, unless a message left within the last millisecond: then it joins the next.

    `send` takes each Kafka message. `defer(seconds, callback)` is a timer for the last batch of a burst;
    without one, the caller must `flush`. `last_ts` is the latest `ts_recv` that the stream ever had.
    Records outside `open` and `close` are ignored.
    """

    def __init__(
        self,
        source: Source,
        send: Callable[[bytes], object],
        defer: Callable[[float, Callable[[], None]], object] | None = None,
        last_ts: int = 0,
    ) -> None:
        self.source = source
        self.connection = 0
        """The `ts_recv` of the present `open`; 0 while there is none."""
        self._send = send
        self._defer = defer
        self._last_ts = last_ts
        self._n = 0
        self._batch: list[Record] = []
        self._due = 0
        self._has_timer = False
        self._last_slowed = (0, 0)  # a stamp that was ahead of the clock, and the monotonic time then
        self._records = metrics.RECORDS.labels(source.feed)
        self._bytes = metrics.RAW_BYTES.labels(source.feed)
        self._last_frame = metrics.LAST_FRAME.labels(source.feed)

    def stamp(self) -> int:
        """Now, in ns: after every earlier record and before every later one."""
        ts = time_ns()
        if ts < self._last_ts + STEP_NS:
            ts = self._slowed()
        self._last_ts = ts
        return ts

    def open(self, options: bytes) -> None:
        self.connection, self._n = self.stamp(), 0
        self._batch.append(Record(self.connection, "open", options, "", self.connection))
        self.flush()

    def publish(self, kind: Kind, payload: bytes = b"", symbol: str = "", ts_sent: int = 0) -> None:
        if not self.connection:
            return
        ts = self.stamp()
        self._n += 1
        self._batch.append(Record(ts, kind, payload, symbol, self.connection, self._n, ts_sent))
        if ts >= self._due:
            self.flush()
        elif not self._has_timer and self._defer:
            self._has_timer = True
            self._defer(BATCH_NS / 1e9, self._on_timer)

    def close(self, reason: str, *, backdated: bool = False) -> None:
        """`backdated` puts it right after the last record, for when nothing has been known since."""
        if self.connection:
            self._last_ts = self._last_ts + STEP_NS if backdated else self.stamp()
            payload = reason.encode(errors="replace")
            self._batch.append(Record(self._last_ts, "close", payload, "", self.connection, self._n + 1))
            self.flush()
            self.connection = 0

    def abandon(self) -> None:
        """A record was lost. With no `close`, the books are down from the last one that got through."""
        self.connection = 0
        self._batch = []

    def flush(self) -> None:
        batch, self._batch = self._batch, []
        if not batch:
            return
        for message in raw.pack(self.source, batch):
            self._send(message)
            if not self.connection:  # it was lost
                return
        self._due = self._last_ts + BATCH_NS
        self._records.inc(len(batch))
        self._bytes.inc(sum([len(record.payload) for record in batch]))
        if frame := next((record for record in reversed(batch) if record.kind == "frame"), None):
            self._last_frame.set(frame.ts_recv / 1e9)

    def _on_timer(self) -> None:
        self._has_timer = False
        self.flush()

    def _slowed(self) -> int:
        """While the clock is behind, run at half speed: it catches up, and timers downstream still fire."""
        now = monotonic_ns()
        earlier, then = self._last_slowed
        ts = self._last_ts + max(STEP_NS, (now - then) // 2 if earlier == self._last_ts else 0)
        self._last_slowed = ts, now
        return ts
