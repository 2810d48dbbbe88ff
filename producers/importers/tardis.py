"""Tardis's CSV files, of any venue. One book may come at several depths, of which the deepest is imported."""

from collections import defaultdict
from collections.abc import Iterator

from . import tardis_books, tardis_events
from .base import Format, Item, Request
from .csv_rows import Layout
from .files import InputFile
from .tardis_books import INCREMENTAL, QUOTES, SNAPSHOT_5, SNAPSHOT_25
from .tardis_events import TICKERS, TRADES
from .tardis_rows import Survey, survey

_LAYOUTS = (INCREMENTAL, SNAPSHOT_25, SNAPSHOT_5, QUOTES, TRADES, TICKERS)
"""The deepest book first."""


def _layout(first_line: bytes) -> Layout | None:
    return next((layout for layout in _LAYOUTS if layout.fits(first_line)), None)


def _read(files: list[InputFile], request: Request) -> Iterator[Item]:
    by_layout = defaultdict(list)
    for file in files:
        by_layout[_layout(file.first_line())].append(file)
        file.position = 0
    venues: dict[str, str] = {}
    deeper: list[Survey] = []
    for layout in _LAYOUTS:
        books = []
        for file in by_layout[layout]:
            if not (found := survey(file, layout, request)) or _has_other_venue(found, venues, request):
                continue
            if layout is TRADES:
                yield from tardis_events.read_trades(found, request)
            elif layout is TICKERS:
                yield from tardis_events.read_tickers(found)
            elif not _has_deeper_book(found, deeper, request):
                books.append(found)
                if layout is INCREMENTAL:
                    yield from tardis_books.read_changes(found, request)
                else:
                    yield from tardis_books.read_snapshots(found, layout)
        deeper += books


def _wanted(found: Survey, request: Request) -> set[str]:
    return {symbol for symbol in found.symbols.values() if not request.symbols or symbol in request.symbols}


def _has_other_venue(found: Survey, venues: dict[str, str], request: Request) -> bool:
    """A market is identified by feed and symbol, so two venues' trades in one feed would be mixed."""
    symbols = sorted(_wanted(found, request))
    for symbol in symbols:
        if (other := venues.get(symbol, found.venue)) != found.venue:
            found.file.damage = (
                f"it is not imported, since another file has {symbol} of {other}: "
                f"give {found.venue} its own feed"
            )
            return True
    venues.update(dict.fromkeys(symbols, found.venue))
    return False


def _has_deeper_book(found: Survey, deeper: list[Survey], request: Request) -> bool:
    symbols = _wanted(found, request)
    overlapping = [
        other
        for other in deeper
        if other.first <= found.end and found.first <= other.end and symbols & _wanted(other, request)
    ]
    if not overlapping:
        return False
    covering = [other for other in overlapping if other.first <= found.first and found.last <= other.last]
    if symbols <= {symbol for other in covering for symbol in other.symbols.values()}:
        request.warn(f"{found.file.name} adds nothing: {covering[0].file.name} has more of the same book")
    else:
        found.file.damage = (
            f"it is not imported, since {overlapping[0].file.name} has part of the same book: "
            "give it its own feed"
        )
    return True


FORMAT = Format(
    "Tardis CSV (incremental_book_L2, book_snapshot_25, book_snapshot_5, quotes, trades, liquidations, "
    "derivative_ticker)",
    lambda line, _: _layout(line) is not None,
    _read,
)
