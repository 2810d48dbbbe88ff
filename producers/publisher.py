"""Timestamps, numbers and batches one stream's raw records. Independent of sockets and event loops."""

from collections.abc import Callable
from time import monotonic_ns, time_ns

from depthline.records import raw
from depthline.records.record import Kind, Record, Source
from depthline.runtime import metrics

LINGER_NS = 1_000_000
MAX_LINGER_NS = 10_000_000
"""For when a backlog of frames keeps the timer from running. Larger batches clear the backlog sooner."""
MIN_STEP_NS = 2
"""The least gap between timestamps, so that a processor can mark books down 1 ns after any record."""


class Publisher:
    """Sends a record at once, or batches it if a message was sent within the last `LINGER_NS`.

    `send` takes each Kafka message. `call_later(seconds, callback)` schedules the flush of a
    batch; without it, the caller must `flush` the last one. `last_ts` is the stream's highest `ts_recv`
    so far, earlier runs included. `now` gives the time in ns since the epoch.
    """

    def __init__(
        self,
        source: Source,
        send: Callable[[bytes], object],
        call_later: Callable[[float, Callable[[], None]], object] | None = None,
        last_ts: int = 0,
        now: Callable[[], int] = time_ns,
    ) -> None:
        self.source = source
        self.connection_id = 0
        """The `ts_recv` of the current `open` record; 0 while no connection is open."""
        self._send = send
        self._call_later = call_later
        self.last_ts = last_ts
        self._now = now
        self._n = 0
        self._batch: list[Record] = []
        self._ts_flushed = 0
        self._ts_before_silence = 0  # of the last record, or 0 if a `silence` has followed it
        self._has_timer = False
        self._last_slewed = (0, 0)  # the last timestamp ahead of the clock, and its monotonic time
        self._records_counter = metrics.RECORDS.labels(source.feed)
        self._bytes_counter = metrics.RAW_BYTES.labels(source.feed)
        self._last_frame_gauge = metrics.LAST_FRAME.labels(source.feed)

    def next_timestamp(self) -> int:
        """Return the time in ns since the epoch: after every earlier record and before every later one."""
        ts = self._now()
        if ts < self.last_ts + MIN_STEP_NS:
            ts = self._slewed_timestamp()
        self.last_ts = ts
        return ts

    def open(self, options: bytes) -> None:
        """Start a connection, and send its `open` record at once with `options` as the payload."""
        self.connection_id, self._n = self.next_timestamp(), 0
        self._batch.append(Record(self.connection_id, "open", options, "", self.connection_id))
        self.flush()

    def publish(self, kind: Kind, payload: bytes = b"", symbol: str = "", ts_sent: int = 0) -> None:
        """Add a record to the open connection. Does nothing if none is open."""
        if not self.connection_id:
            return
        ts = self.next_timestamp()
        self._n += 1
        self._batch.append(Record(ts, kind, payload, symbol, self.connection_id, self._n, ts_sent))
        if ts - self._ts_flushed >= (LINGER_NS if len(self._batch) == 1 else MAX_LINGER_NS):
            self.flush()
        elif not self._has_timer and self._call_later:
            self._has_timer = True
            self._call_later(LINGER_NS / 1e9, self._on_timer)

    def close(self, reason: str, *, backdated: bool = False) -> None:
        """Send a `close` record and flush. Does nothing if no connection is open.

        `backdated` timestamps it right after the last record, for a venue that has been silent since.
        """
        if self.connection_id:
            self.last_ts = self.last_ts + MIN_STEP_NS if backdated else self.next_timestamp()
            payload = reason.encode(errors="replace")
            self._batch.append(Record(self.last_ts, "close", payload, "", self.connection_id, self._n + 1))
            self.flush()
            self.connection_id = 0

    def report_silence(self) -> None:
        """Publish a `silence` record, at most once after each record.

        Like a processor's `silence`, the record is outside the connection's numbering and timestamps.
        """
        self.flush()
        if self.connection_id and self._ts_before_silence:
            self._batch.append(Record(self._ts_before_silence + 1, "silence", b"venue"))
            self.flush()
            self._ts_before_silence = 0

    def abort(self) -> None:
        """Drop the batch and end the connection without a `close`, after a record was lost.

        Its books then count as down from the last record that was delivered.
        """
        self.connection_id = 0
        self._batch = []

    def flush(self) -> None:
        """Pass the pending batch to `send`. Does not wait for Kafka's acknowledgement."""
        batch, self._batch = self._batch, []
        if not batch:
            return
        for message in raw.pack(self.source, batch):
            self._send(message)
            if not self.connection_id:  # `send` lost the message and called `abort`
                return
        self._ts_flushed = self.last_ts
        self._ts_before_silence = batch[-1].ts_recv
        self._records_counter.inc(len(batch))
        self._bytes_counter.inc(sum([len(record.payload) for record in batch]))
        if frame := next((record for record in reversed(batch) if record.kind == "frame"), None):
            self._last_frame_gauge.set(frame.ts_recv / 1e9)

    def _on_timer(self) -> None:
        self._has_timer = False
        self.flush()

    def _slewed_timestamp(self) -> int:
        """Advance at half speed while the clock is behind: it catches up, and downstream timers fire."""
        now = monotonic_ns()
        slewed_ts, slewed_at = self._last_slewed
        ts = self.last_ts + max(MIN_STEP_NS, (now - slewed_at) // 2 if slewed_ts == self.last_ts else 0)
        self._last_slewed = ts, now
        return ts
