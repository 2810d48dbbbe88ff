"""Where a stream's messages collect, and how those that are not about a book's contents are made."""

from typing import Any, Literal, NamedTuple

from msgspec import Struct

from depthline.config.limits import DEAD_LETTER_BYTES
from depthline.kafka import topics
from depthline.records import avro, wire
from depthline.records.control import Action, Request
from depthline.records.record import Source

Message = tuple[str, bytes, bytes]
"""A topic, a key and an Avro body. Whoever sends it adds the framing."""


class Note(NamedTuple):
    """Something for the metrics and the log."""

    kind: Literal["gap", "resync", "skipped", "dead letter", "advice"]
    reason: str
    symbol: str


class Outbox(Struct):
    source: Source
    venue: str
    run: int = 0
    encoded_run: bytes = b""
    now: int = 0
    encoded_now: bytes = b""
    latency: int | None = None
    """How late the last change arrived, by the venue's clock. Only the metrics use it."""
    depth_limit: bytes = wire.NULL
    seqs: dict[str, dict[str, int]] = {}
    """By topic and symbol, for the topics whose counts a Book does not keep."""

    messages: list[Message] = []
    notes: list[Note] = []
    unreadable: tuple[str, str] | None = None
    """The first symbol and cause that the current record has to be dead-lettered for."""

    def start_run(self, run: int) -> None:
        self.run, self.encoded_run, self.seqs = run, wire.long(run), {}

    def set_time(self, now: int) -> None:
        self.now, self.encoded_now = now, wire.long(now)

    def naming(self, symbol: str) -> tuple[bytes, bytes]:
        """The key of a symbol's messages, and their first three fields."""
        feed = self.source.feed
        return topics.key(feed, symbol), wire.string(feed) + wire.string(self.venue) + wire.string(symbol)

    def next_seq(self, topic: str, symbol: str) -> int:
        seqs = self.seqs.setdefault(topic, {})
        seq = seqs[symbol] = seqs.get(symbol, 0) + 1
        return seq

    def send(self, topic: str, symbol: str, fields: dict[str, Any]) -> None:
        """For the topics that are too quiet to need an encoder of their own."""
        head = {"feed": self.source.feed, "venue": self.venue, "symbol": symbol, "ts_recv": self.now}
        body = avro.current(topic).write(head | fields)
        self.messages.append((topic, topics.key(self.source.feed, symbol), body))

    def request(self, action: Action, symbols: list[str], reason: str) -> None:
        request = Request(self.source.feed, self.source.stream, action, symbols, self.now, reason)
        self.messages.append(
            (topics.CONTROL, self.source.feed.encode(), request.encode()[avro.HEADER_BYTES :])
        )
        if action != "check":
            self.note("resync", reason)

    def note(self, kind: Any, reason: str, symbol: str = "") -> None:
        self.notes.append(Note(kind, reason, symbol))

    def dead_letter(self, error: Exception, symbol: str = "") -> str:
        """Mark the current record as not wholly read, and return the cause in words."""
        if self.source.private:  # an error's text may quote the payload
            cause = f"a private record raised {type(error).__name__}"
        elif isinstance(error, KeyError):
            cause = f"{error!s:.80} is missing or unknown"
        else:
            cause = f"{error!s:.400}" or type(error).__name__
        self.unreadable = self.unreadable or (symbol, cause)
        return cause

    def send_dead_letter(self, payload: bytes, offset: int | None = None) -> None:
        assert self.unreadable
        (symbol, cause), self.unreadable = self.unreadable, None
        letter = {
            "stage": "processor",
            "topic": topics.of_source(self.source),
            "partition": self.source.stream,
            "offset": offset,
            "cause": cause,
            "payload": b"" if self.source.private else payload[:DEAD_LETTER_BYTES],
        }
        self.send(topics.DEAD_LETTERS, symbol, letter)
        self.note("dead letter", cause, symbol)
