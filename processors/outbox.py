"""Collects a session's messages and notes, and encodes the messages that are not about a book's contents."""

import traceback
from typing import Any, Literal, NamedTuple

from depthline.config.limits import DEAD_LETTER_BYTES
from depthline.kafka import topics
from depthline.records import avro
from depthline.records.control import Action, Request
from depthline.records.record import Source

from ._engine import OrderStatuses

Message = tuple[str, bytes, bytes]
"""A topic, a key and an Avro body. The sender adds the framing.

On `latest-quotes` the body is JSON, or empty for a tombstone. On `control` it has its header already, since
that depends on the feed.
"""

NoteKind = Literal[
    "gap",
    "resync",
    "skipped",
    "dead letter",
    "internal error",
    "advice",
    "check",
    "clock jump",
    "leg gap",
    "disagreement",
]


class Note(NamedTuple):
    """An occurrence to count in the metrics or to log."""

    kind: NoteKind
    reason: str
    symbol: str


class Event(NamedTuple):
    """A record that more than one source may have, and that a source may send twice."""

    topic: str
    symbol: str
    identity: int
    """Unique within its topic, symbol and `ts_event`, and equal from every source."""
    fields: dict[str, Any]
    statuses: OrderStatuses | None = None
    """A whole block's statuses, too many for an Event each. `fields` then has only `ts_event`."""

    @property
    def ts_event(self) -> int:
        return int(self.fields["ts_event"])


class Outbox:
    def __init__(self, source: Source, venue: str) -> None:
        self.source, self.venue = source, venue
        self.run = 0
        self.own_runs: dict[str, int] = {}
        """The run of each book that does not use `run`."""
        self.now = 0
        """The `ts_recv` that messages get."""
        self.seqs: dict[str, dict[str, int]] = {}
        """By topic and symbol, for the topics that the engine does not number."""
        self.ts_last_event = 0
        """The `ts_recv` of the last Event."""
        self.events: list[Event] = []
        """A leg's events, held until its merged feed publishes or drops them."""
        self.latency: int | None = None
        """How late the last change arrived, by the venue's clock. Only the metrics use it."""
        self.messages: list[Message] = []
        self.notes: list[Note] = []
        self.rejection: tuple[str, str] | None = None
        """The first symbol and cause for which the current record needs a dead letter."""

    def take(self) -> tuple[list[Message], list[Note]]:
        """Returns and clears the accumulated messages and notes."""
        taken, self.messages, self.notes = (self.messages, self.notes), [], []
        return taken

    def send(self, topic: str, symbol: str, fields: dict[str, Any]) -> None:
        head = {"feed": self.source.feed, "venue": self.venue, "symbol": symbol, "ts_recv": self.now}
        body = avro.current(topic).write(head | fields)
        self.messages.append((topic, topics.key(self.source.feed, symbol), body))

    def send_numbered(self, topic: str, symbol: str, fields: dict[str, Any]) -> None:
        """Adds `run` and the symbol's next `seq`."""
        seqs = self.seqs.setdefault(topic, {})
        seq = seqs[symbol] = seqs.get(symbol, 0) + 1
        self.send(topic, symbol, fields | {"run": self.own_runs.get(symbol, self.run), "seq": seq})

    def send_event(self, event: Event, ts_recv: int = 0) -> None:
        """A trade without an id is stored by its `ts_recv`, so each gets a nanosecond of its own."""
        if self.source.leg:
            self.events.append(event)
            return
        needs_own_time = event.topic == topics.TRADES and event.fields["trade_id"] is None
        self.ts_last_event = max(ts_recv or self.now, self.ts_last_event + needs_own_time)
        if event.statuses:
            self._send_statuses(event.symbol, event.statuses)
        else:
            self.send_numbered(event.topic, event.symbol, event.fields | {"ts_recv": self.ts_last_event})

    def retire(self, symbol: str) -> None:
        """Forgets a book, and has compaction remove its quote."""
        self.messages.append((topics.LATEST_QUOTES, topics.key(self.source.feed, symbol), b""))
        self.forget(symbol)

    def start_run(self, symbol: str, run: int) -> None:
        """Gives one symbol a run of its own."""
        self.forget(symbol)
        self.own_runs[symbol] = run

    def forget(self, symbol: str) -> None:
        """Drops a symbol's counters. Its next messages need a higher `run`."""
        for by_symbol in (self.own_runs, *self.seqs.values()):
            by_symbol.pop(symbol, None)

    def request(self, action: Action, symbols: list[str], reason: str) -> None:
        """Sends a control request to the stream's producer."""
        source = self.source
        request = Request(source.feed, source.stream, action, symbols, self.now, reason, source.leg)
        self.messages.append((topics.CONTROL, source.feed.encode(), request.encode()))
        if action != "check":
            self.note("resync", reason)

    def note(self, kind: NoteKind, reason: str, symbol: str = "") -> None:
        self.notes.append(Note(kind, reason, symbol))

    def reject(self, error: Exception | str, symbol: str = "") -> str:
        """Marks the current record for a dead letter because of bad input, and returns the cause."""
        # An error's text may quote the payload.
        detail = "the details of a private record are withheld" if self.source.private else f"{error!s:.400}"
        return self._set_rejection(symbol, f"unreadable: {detail}")

    def report_bug(self, error: Exception) -> str:
        """Like `reject`, for an exception caused by a bug. The traceback becomes a note."""
        name = type(error).__name__
        summary = name if self.source.private else f"{name}: {error!s:.400}"
        self.note("internal error", "".join(traceback.format_tb(error.__traceback__)) + summary)
        return self._set_rejection("", f"internal error: {name}")

    def send_dead_letter(self, payload: bytes, offset: int | None = None) -> None:
        """Call it only when there is a `rejection`."""
        assert self.rejection
        (symbol, cause), self.rejection = self.rejection, None
        letter = {
            "stage": "processor",
            "topic": topics.of_source(self.source),
            "partition": self.source.stream,
            "offset": offset,
            "cause": f"{cause} (leg {self.source.leg})" if self.source.leg else cause,
            "payload": b"" if self.source.private else payload[:DEAD_LETTER_BYTES],
        }
        self.send(topics.DEAD_LETTERS, symbol, letter)
        self.note("dead letter", cause, symbol)

    def _send_statuses(self, symbol: str, statuses: OrderStatuses) -> None:
        feed, seqs = self.source.feed, self.seqs.setdefault(topics.ORDER_STATUSES, {})
        run, last_seq, key = (
            self.own_runs.get(symbol, self.run),
            seqs.get(symbol, 0),
            topics.key(feed, symbol),
        )
        bodies = statuses.bodies(feed, self.venue, symbol, self.ts_last_event, run, last_seq)
        self.messages += [(topics.ORDER_STATUSES, key, body) for body in bodies]
        seqs[symbol] = last_seq + len(bodies)

    def _set_rejection(self, symbol: str, cause: str) -> str:
        self.rejection = self.rejection or (symbol, cause)
        return cause
