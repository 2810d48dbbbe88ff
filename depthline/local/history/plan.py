"""Decides which stored rows a replay deletes, and which of its own messages it leaves out."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import zip_longest

from depthline.kafka import topics
from depthline.processors.outbox import Message
from depthline.records.record import MERGED, Source
from depthline.records.times import format_iso
from depthline.runtime.errors import DepthlineError
from depthline.sinks.deletion import Span

from . import heads
from .comparison import Comparison
from .periods import BY_ARRIVAL, OF_TRADES, Book, Period

_MOST_LISTED = 20


class Plan:
    def __init__(self, *, replace: bool) -> None:
        self._replace = replace
        self.deletions: dict[tuple[str, str], list[Span]] = defaultdict(list)
        """By topic and feed."""
        self.seams: list[tuple[Book, int]] = []
        """Where stored history continues after a replaced span."""
        self.kept: dict[Book, list[tuple[int, int]]] = defaultdict(list)
        """Where stored history stays in place of the captures'."""
        self._replaced: list[Comparison] = []

    def add(self, comparisons: list[Comparison]) -> None:
        """Plan one book. Raises DepthlineError if it would get a second history."""
        for comparison, following in zip_longest(comparisons, comparisons[1:]):
            book, period, stored = comparison.book, comparison.period, comparison.stored
            if following and following.period.first > period.last + 1:
                following = None
            if (
                comparison.is_bridged
                and not (period.is_live or stored)
                and following
                and (self._replace or following.matches)
            ):
                # An earlier --replace deleted the next stored message, and also skipped this non-live period.
                self.kept[book].append((period.first, period.last))
            elif self._replaces(comparison):
                self._delete(comparison, is_last=not (following and self._replaces(following)))
            elif period.is_live and comparison.is_foreign:
                raise DepthlineError(
                    f"another history of {book} is stored between {format_iso(period.first)} and "
                    f"{format_iso(period.last)}: give --replace to replace it with the captures, or use "
                    "another feed name or database. Nothing was loaded"
                )
            elif comparison.differs:
                spans = (
                    [(each.first, each.last) for each in stored]
                    if period.is_live
                    else [(stored[0].first, period.last)]
                )
                self.kept[book] += [
                    (max(first, period.first), min(last, period.last)) for first, last in spans
                ]

    def admits(self, source: Source, message: Message) -> bool:
        """Whether a message is to be loaded. One that cannot clash with another history always is."""
        topic, key, body = message
        spans = self.kept.get(Book(source, "" if source.private else topics.parse_key(key)[1]))
        if not spans or topic not in (*topics.OF_BOOKS, *BY_ARRIVAL, topics.TRADES, topics.FILLS):
            return True
        head = heads.read(topic, body)
        return head.get("trade_id") is not None or not any(a <= head["ts_recv"] <= b for a, b in spans)

    def describe(self) -> Iterator[str]:
        """Lines for the user."""
        replaced = [(each.book, each.period.first, each.period.last) for each in self._replaced]
        yield from _listing("Replacing", replaced)
        yield from _listing(
            "Keeping the stored", [(book, *span) for book in self.kept for span in self.kept[book]]
        )
        if self.kept:
            yield (
                "The kept history differs from the captures. --replace rebuilds a book only for the periods "
                "in which it is live in the captures."
            )

    def _replaces(self, comparison: Comparison) -> bool:
        """An outage is replaced only by the same run's version of it, whose numbering may have shifted."""
        period = comparison.period
        is_same_outage = all(each.run == period.run and not each.is_live for each in comparison.stored)
        return self._replace and (period.is_live or is_same_outage)

    def _delete(self, comparison: Comparison, *, is_last: bool) -> None:
        book, period, stored = comparison.book, comparison.period, comparison.stored
        last = period.last
        if is_last and comparison.differs and stored[-1].last > last and not book.source.private:
            if stored[-1].run == period.run:  # or the time from this message to the seam would be missing
                last = period.times[-1]
            self.seams.append((book, last + 1))
        if period.is_live:
            self._replaced.append(comparison)
        for topic, span in _rebuilt(book, period, last):
            self.deletions[topic, book.source.feed].append(span)


def _rebuilt(book: Book, period: Period, ts_last_diff: int) -> Iterator[tuple[str, Span]]:
    """The rows of each topic that a period rebuilds. Instruments and funding are only overwritten."""
    source = book.source
    span = Span(period.first, period.last, None if source.private else book.symbol)
    for topic in (topics.FILLS,) if source.private else topics.OF_BOOKS:
        yield topic, span._replace(last=ts_last_diff, run=None if period.is_live else period.run)
    if source.type == MERGED:
        yield topics.DISAGREEMENTS, span
    if not period.is_live:
        return
    stream = topics.of_source(source), source.stream
    yield topics.DEAD_LETTERS, span._replace(stream=stream)
    if source.private:
        return
    yield topics.DEAD_LETTERS, span._replace(symbol="", stream=stream)
    # Another collector may have had records that these captures were not subscribed to, or lack.
    for topic in BY_ARRIVAL:
        if topic in period.others:
            yield topic, span
        elif topic != topics.TRADE_STATUS:  # which has no run
            yield topic, span._replace(run=period.run)
    for topic in OF_TRADES:
        yield topic, span._replace(run=period.run)
        if topic in period.traded:
            yield topic, span._replace(ts_events=period.traded[topic])


def _listing(verb: str, spans: list[tuple[Book, int, int]]) -> Iterator[str]:
    for book, first, last in spans[:_MOST_LISTED]:
        yield f"{verb} {book} from {format_iso(first)} to {format_iso(last)}"
    if rest := spans[_MOST_LISTED:]:
        books, firsts, lasts = zip(*rest, strict=True)
        yield (
            f"and {len(rest):,} more spans of {len(set(books)):,} books, "
            f"between {format_iso(min(firsts))} and {format_iso(max(lasts))}"
        )
