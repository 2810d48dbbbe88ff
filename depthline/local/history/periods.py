"""Divides what captures rebuild into periods, in each of which a book has one run and is live or not."""

from array import array
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.kafka import topics
from depthline.processors.outbox import Message
from depthline.records.record import Source
from depthline.records.times import SECOND

from ..timeline import Timeline
from . import heads

PRESUMED_DOWN = PRESUMED_DOWN_SECONDS * SECOND

OF_TRADES = (topics.TRADES, topics.EXECUTIONS, topics.LIQUIDATIONS)
BY_ARRIVAL = (topics.VENUE_QUOTES, topics.DERIVATIVE_TICKER, topics.ORDER_STATUSES, topics.TRADE_STATUS)
"""Topics whose rows are keyed by `ts_recv`, so that two collectors' rows would be duplicates."""

CHECKSUM_SQL = """arraySum(arrayMap(
    (price, size) -> bitXor(reinterpretAsUInt64(price), reinterpretAsUInt64(size) * 31),
    `levels.price`, `levels.size`))"""
"""The same as `_checksum`, of a stored row."""


class Book(NamedTuple):
    """A private stream's fills count as one book with no symbol, which is live between its outages."""

    source: Source
    symbol: str

    def __str__(self) -> str:
        return f"{self.source.feed} {'fills' if self.source.private else self.symbol}"


@dataclass
class Period:
    """From `first` to `last` inclusive. The arrays have an item for each message, from `first_seq` on."""

    run: int
    is_live: bool
    first: int
    last: int
    first_seq: int
    times: "array[int]" = field(default_factory=lambda: array("q"))
    snapshots: bytearray = field(default_factory=bytearray)
    checksums: "array[int]" = field(default_factory=lambda: array("Q"))
    traded: dict[str, tuple[int, int]] = field(default_factory=dict)
    """The first and last `ts_event` on each of OF_TRADES."""
    others: set[str] = field(default_factory=set)
    """Those of BY_ARRIVAL that it has."""

    def end_before(self, ts: int) -> None:
        """Nothing is known of a book that has been silent for long, but a live one says when that starts."""
        if self.is_live or ts - self.last < PRESUMED_DOWN:
            self.last = max(self.last, ts - 1)


def survey(
    outputs: Iterable[tuple[Source, list[Message]]], timelines: Mapping[Source, Timeline]
) -> dict[Book, list[Period]]:
    """Each book's periods, in order. `outputs` has the messages of one record at a time."""
    books: dict[Book, list[Period]] = {}
    for source, messages in outputs:
        events = []
        for topic, _, body in messages:
            if topic in (topics.BOOK_DIFFS, topics.FILLS):
                head = heads.read(topic, body)
                book = Book(source, "" if source.private else head["symbol"])
                _add_message(books.setdefault(book, []), head)
            elif topic in (*OF_TRADES, *BY_ARRIVAL):
                events.append((topic, heads.read(topic, body)))
        for topic, head in events:  # after the record's own change of status
            if periods := books.get(Book(source, head["symbol"])):
                _add_event(periods[-1], topic, head)
    for book, periods in books.items():
        periods[-1].end_before(timelines[book.source].last + 1)
    return books


def _add_message(periods: list[Period], head: dict[str, Any]) -> None:
    ts, run = head["ts_recv"], head["run"]
    is_live = head["kind"] != "outage" if "kind" in head else head["status"] == "live"
    if periods:
        periods[-1].end_before(ts)
    if not periods or (periods[-1].run, periods[-1].is_live) != (run, is_live) or periods[-1].last < ts - 1:
        periods.append(Period(run, is_live, ts, ts, head["seq"]))
    period = periods[-1]
    period.last = ts
    if not head.get("part"):
        period.times.append(ts)
        period.snapshots.append(head.get("is_snapshot", False))
        period.checksums.append(0)
    period.checksums[-1] = (period.checksums[-1] + _checksum(head.get("rows", ()))) % 2**64


def _add_event(period: Period, topic: str, head: dict[str, Any]) -> None:
    if topic in OF_TRADES:
        ts_event = head["ts_event"]
        first, last = period.traded.get(topic, (ts_event, ts_event))
        period.traded[topic] = min(first, ts_event), max(last, ts_event)
    else:
        period.others.add(topic)


def _checksum(levels: Iterable[dict[str, bytes]]) -> int:
    return sum(int.from_bytes(level["price"]) ^ int.from_bytes(level["size"]) * 31 for level in levels)
