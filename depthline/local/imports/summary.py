"""What an import has loaded, and what it could not."""

from collections import Counter
from collections.abc import Iterable, Iterator

from depthline.kafka import topics
from depthline.processors.outbox import Message, Note
from depthline.processors.worker.reporting import report
from depthline.producers.importers.base import Request
from depthline.records.times import format_iso

_NAMES = {
    topics.BOOK_DIFFS: "book messages",
    topics.TRADES: "trades",
    topics.EXECUTIONS: "executions",
    topics.LIQUIDATIONS: "liquidations",
    topics.DERIVATIVE_TICKER: "tickers",
}
_WARNINGS_SHOWN = 10


class Summary:
    def __init__(self, request: Request) -> None:
        self._request = request
        self._counts: Counter[str] = Counter()
        self._keys: set[bytes] = set()
        self._first, self._last = 2**63, 0
        self._warnings = 0
        self._first_dead_letter = ""

    @property
    def is_empty(self) -> bool:
        return not self._keys

    def add(self, ts_recv: int, messages: list[Message], notes: Iterable[Note]) -> None:
        self._first, self._last = min(self._first, ts_recv), max(self._last, ts_recv)
        self._counts.update([message[0] for message in messages])
        self._keys.update([key for topic, key, _ in messages if topic in _NAMES])
        for note in notes:
            if note.kind == "gap":
                self._warn(f"{note.symbol} stops being live at {format_iso(ts_recv)}: {note.reason}")
            elif note.kind == "advice":
                self._warn(note.reason)
            elif note.kind == "dead letter":
                self._first_dead_letter = self._first_dead_letter or note.reason
            elif note.kind == "internal error":
                report(self._request.feed, [note])

    def lines(self) -> Iterator[str]:
        symbols = {topics.parse_key(key)[1] for key in self._keys}
        if symbols:
            counts = ", ".join(
                f"{self._counts[topic]:,} {name}" for topic, name in _NAMES.items() if self._counts[topic]
            )
            markets = ", ".join(sorted(symbols)) if len(symbols) <= 5 else f"{len(symbols):,} symbols"
            yield f"Feed {self._request.feed}, {markets}: {counts}."
            yield f"From {format_iso(self._first)[:19]}Z to {format_iso(self._last)[:19]}Z."
        if absent := sorted((self._request.symbols or set()) - symbols):
            yield f"The files have no data for {', '.join(absent)}."
        if count := self._counts[topics.DEAD_LETTERS]:
            yield f"Dead letters: {count:,}, in dead_letters. The first is {self._first_dead_letter}"
        if self._warnings > _WARNINGS_SHOWN:
            yield f"{self._warnings - _WARNINGS_SHOWN:,} more warnings are not shown: see the view `gaps`."

    def _warn(self, warning: str) -> None:
        self._warnings += 1
        if self._warnings <= _WARNINGS_SHOWN:
            self._request.warn(warning)
