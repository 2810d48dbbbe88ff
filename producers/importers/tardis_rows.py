"""What all of Tardis's CSV files share: their first four columns, and a day to a file with no heartbeats."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from depthline.config.limits import BOOKS_PER_STREAM, TEXT_CHARACTERS
from depthline.records.record import Record
from depthline.records.times import SECOND

from .base import Request
from .csv_rows import Layout, Row
from .files import InputFile
from .spreadsheets import AlteredError, checked_rows

COLUMNS = ("exchange", "symbol", "timestamp", "local_timestamp")
MICROSECOND = 1000
DAY = 86400 * SECOND

_SILENT_DAYS = 31
_is_time = re.compile(r"[1-8][0-9]{15}").fullmatch
_ESCAPED_FORMULA = re.compile(r"'\s*[=+\-@]")


class Survey(NamedTuple):
    """What a first pass has found in a file."""

    file: InputFile
    venue: str
    symbols: dict[str, str]
    """Maps each symbol as written in the file to its unescaped name."""
    first: int
    last: int
    longest_silence: int

    @property
    def start(self) -> int:
        """Midnight, unless the lead-in exceeds the longest silence: the file may then be part of a day."""
        lead = self.first % DAY
        return self.first - lead if lead <= self.longest_silence else self.first

    @property
    def end(self) -> int:
        """The day's last microsecond by the same rule, unless the file is damaged."""
        tail = DAY - MICROSECOND - self.last % DAY
        return self.last + tail if tail <= self.longest_silence and not self.file.damage else self.last


def arrival(row: Row) -> int:
    if not (_is_time(row[2]) and _is_time(row[3])):
        raise ValueError(
            f"its times {row[2]!r:.40} and {row[3]!r:.40} are not both microseconds in 16 digits, "
            "as when a spreadsheet has reformatted them"
        )
    return int(row[3]) * MICROSECOND


def survey(file: InputFile, layout: Layout, request: Request) -> Survey | None:
    """None if there is nothing to import. The file's `damage`, or a warning, then says why."""
    markets: set[Row] = set()
    first = last = longest_silence = 0
    try:
        for ts, row in checked_rows(file, layout):
            if ts > last:
                first, longest_silence, last = first or ts, max(longest_silence, ts - (last or ts)), ts
            if len(markets) <= BOOKS_PER_STREAM:
                markets.add(row[:2])
    except AlteredError as error:
        file.damage = str(error)
        return None
    if markets and not (fault := _rejection_cause(markets, longest_silence)):
        symbols = {symbol: _unescape(symbol) for _, symbol in markets}
        return Survey(file, _unescape(min(markets)[0]), symbols, first, last, longest_silence)
    if markets:
        file.damage = f"it is not imported, since {fault}"
    elif not file.damage:
        request.warn(f"{file.name} adds nothing: it has no rows")
    return None


def ticks(after: int, before: int, interval: int) -> Iterator[Record]:
    """At the multiples of `interval` between two times."""
    return (Record(ts, "tick") for ts in range(after - after % interval + interval, before, interval))


def _rejection_cause(markets: set[Row], longest_silence: int) -> str:
    if len(markets) > BOOKS_PER_STREAM:
        return f"it is over the limit of {BOOKS_PER_STREAM} symbols"
    if not all(0 < len(name) <= TEXT_CHARACTERS for market in markets for name in market):
        return f"an exchange or symbol is empty, or over the limit of {TEXT_CHARACTERS} characters"
    if len({venue for venue, _ in markets}) > 1:
        return "it has more than one exchange: split it, and give each its own feed"
    if longest_silence > _SILENT_DAYS * DAY:
        return f"it has no row for over {_SILENT_DAYS} days, so one of its times may be wrong"
    return ""


def _unescape(name: str) -> str:
    """Removes the apostrophe that Depthline's export puts before text that looks like a formula."""
    return name[1:] if _ESCAPED_FORMULA.match(name) else name
