"""What a backfill will download, and what the archive lacks."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from depthline.producers.importers.archive_layout import BOOKS, HOUR, Archive, ArchiveFile, Kind, Listing
from depthline.producers.importers.base import Request
from depthline.records.times import format_iso
from depthline.runtime.errors import DepthlineError, suggestion

from .backfill_ledger import Entry

MISSING = "Missing from the archive"
_TOO_EARLY = "Before the archive begins"
_TOO_LATE = "Not in the archive yet"
_ABSENT = "Not in this copy of the archive at all"


class Download(NamedTuple):
    file: ArchiveFile
    symbols: frozenset[str]
    """Those for which it is not stored yet."""

    @property
    def entries(self) -> list[Entry]:
        return [Entry(self.file.key, symbol, self.file.size) for symbol in sorted(self.symbols)]


class Hole(NamedTuple):
    cause: str
    kind: Kind
    symbol: str | None
    start: int
    end: int


class Plan:
    def __init__(
        self, archive: Archive, request: Request, kinds: Sequence[Kind], start: int, end: int
    ) -> None:
        """Lists the archive. `start` and `end` are whole hours. Raises DepthlineError."""
        self._symbols, self._kinds = request.symbols or frozenset(), kinds
        self.files: list[ArchiveFile] = []
        self.holes: list[Hole] = []
        for kind in kinds:
            listing = archive.find(kind, self._symbols, start, end)
            for problem in self._unknown_symbols(listing):
                raise DepthlineError(f"{problem} For a market that has only trades there, add --skip books")
            self.files += listing.files
            for symbol in sorted(self._symbols) if kind is BOOKS else [None]:
                starts = {file.start for file in listing.files if file.symbol == symbol}
                self.holes += _holes(kind, symbol, starts, listing.reach, start, end)
        if BOOKS not in kinds:
            for problem in self._unknown_symbols(archive.find(BOOKS, (), start, start + HOUR)):
                request.warn(problem)
        # In each hour books come first, so that an overlap stops the backfill before the larger download.
        self.files.sort(key=lambda file: (file.start, kinds.index(file.kind), file.key))

    def downloads(self, stored: Collection[Entry]) -> list[Download]:
        downloads = []
        for file in self.files:
            symbols = [file.symbol] if file.symbol else self._symbols
            if due := frozenset(each for each in symbols if Entry(file.key, each, file.size) not in stored):
                downloads.append(Download(file, due))
        return downloads

    def describe_downloads(self, downloads: Sequence[Download]) -> Iterator[str]:
        yield f"To download: {_amount([each.file for each in downloads])}."
        for kind in self._kinds:
            due = [each.file for each in downloads if each.file.kind is kind]
            stored = sum(file.kind is kind for file in self.files) - len(due)
            line = f"  {kind.name}: {_amount(due)}" + (" of all coins" if due and kind is not BOOKS else "")
            yield line + (f" ({stored:,} already stored)" if stored else "")

    def describe_holes(self) -> Iterator[str]:
        for cause in (_ABSENT, _TOO_EARLY, MISSING, _TOO_LATE):
            by_series = defaultdict(list)
            for hole in self.holes:
                if hole.cause == cause:
                    name = hole.kind.name + (f" of {hole.symbol}" if hole.symbol else "")
                    by_series[name].append(f"{_minute(hole.start)} to {_minute(hole.end)}")
            if by_series:
                yield f"{cause} (UTC):"
            for name, ranges in by_series.items():
                yield from (f"  {name}: {each}" for each in ranges)

    def _unknown_symbols(self, listing: Listing) -> Iterator[str]:
        for symbol in sorted(self._symbols - listing.symbols) if listing.symbols else ():
            hint = suggestion(symbol, listing.symbols)
            yield f"the archive has no book of {symbol}, in this range or on its latest day. {hint}"


def size_text(size: int) -> str:
    for unit, name in ((10**9, "GB"), (10**6, "MB"), (10**3, "kB")):
        if size >= unit:
            return f"{size / unit:,.1f} {name}"
    return f"{size} bytes"


def _amount(files: Sequence[ArchiveFile]) -> str:
    size = size_text(sum(file.size for file in files))
    return f"{size} in {len(files):,} file{'s' * (len(files) > 1)}" if files else "nothing"


def _minute(ts: int) -> str:
    return format_iso(ts)[:16]


def _holes(
    kind: Kind,
    symbol: str | None,
    starts: Collection[int],
    reach: tuple[int, int] | None,
    start: int,
    end: int,
) -> Iterator[Hole]:
    """The times from `start` to `end` that no file covers, given each file's start."""
    if not reach:
        yield Hole(_ABSENT, kind, symbol, start, end)
        return
    eras = ((_TOO_EARLY, start, reach[0]), (MISSING, *reach), (_TOO_LATE, reach[1], end))
    covered = start
    for following in [*sorted(starts), end]:
        for cause, first, last in eras:
            if max(covered, first) < min(following, last):
                yield Hole(cause, kind, symbol, max(covered, first), min(following, last))
        covered = following + kind.span
