"""One market as Tardis's CSV files, which NautilusTrader and hftbacktest read."""

import csv
import gzip
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

from depthline.runtime.errors import DepthlineError

from ..lookups import StoredBook
from . import nautilus
from .atomic import atomic_write
from .cells import as_text
from .empty import no_book_in_range
from .paging import in_page, pages
from .playback import Ladder, play
from .tardis_sources import Sources

_DEPTH = 25
_COMMON_COLUMNS = ["exchange", "symbol", "timestamp", "local_timestamp"]
_COLUMNS = {
    "incremental_book_L2": ["is_snapshot", "side", "price", "amount"],
    "quotes": ["ask_amount", "ask_price", "bid_price", "bid_amount"],
    "book_snapshot_25": [
        f"{side}[{i}].{value}"
        for i in range(_DEPTH)
        for side in ("asks", "bids")
        for value in ("price", "amount")
    ],
    "trades": ["id", "side", "price", "amount"],
    "liquidations": ["id", "side", "price", "amount"],
    "derivative_ticker": [
        "funding_timestamp",
        "funding_rate",
        "predicted_funding_rate",
        "open_interest",
        "last_price",
        "index_price",
        "mark_price",
    ],
}
_NO_LEVEL = ("", "")
_TRADES = """
SELECT
    toUnixTimestamp64Micro(ts_event), toUnixTimestamp64Micro(ts_recv),
    trade_id, side, toString(price), toString(size)
FROM %s
WHERE %s
ORDER BY ts_recv, ts_event, seq
"""
# Tardis's predicted rate is for the funding after the next. No venue's statistics have it, or a last price.
_TICKER = """
SELECT
    toUnixTimestamp64Micro(ts_event), toUnixTimestamp64Micro(ts_recv),
    toUnixTimestamp64Micro(ts_funding), toString(funding_rate), '' AS predicted_funding_rate,
    toString(open_interest), '' AS last_price, toString(index_price), toString(mark_price)
FROM %s
WHERE %s
ORDER BY ts_recv, seq
"""

Row = tuple[str, tuple[object, ...]]
"""A file's name, and a row without its exchange and symbol."""


def file_paths(folder: Path) -> dict[str, Path]:
    """Every file that an export may write, by name."""
    return {name: folder / f"{name}.csv.gz" for name in _COLUMNS}


def write(
    sources: Sources, start: int, end: int, folder: Path, *, for_nautilus: bool = False
) -> dict[Path, int]:
    """Write what arrived from `start` until `end`, and return each file's row count.

    Blocks; raises ClickHouseError, or DepthlineError, as when no file would have a row.
    """
    venue = sources.book.venue()
    names = as_text(nautilus.exchange(venue) if for_nautilus else venue), as_text(sources.book.symbol)
    paths = file_paths(folder)
    rows = [_book_rows(sources.book, start, end, for_nautilus)]
    if sources.trades:
        rows.append(_trade_rows(sources.trades, "trades", start, end))
    if sources.liquidations:
        rows.append(_trade_rows(sources.liquidations, "liquidations", start, end))
    else:
        del paths["liquidations"]
    if sources.derivative_ticker:
        rows.append(_ticker_rows(sources.derivative_ticker, start, end))
    else:
        del paths["derivative_ticker"]

    counts: Counter[str] = Counter()
    with ExitStack() as stack:
        temporaries = {name: stack.enter_context(atomic_write(path)) for name, path in paths.items()}
        writers = {}
        for name, temporary in temporaries.items():
            file = stack.enter_context(
                gzip.open(temporary, "wt", compresslevel=3, encoding="utf-8", newline="")
            )
            writers[name] = csv.writer(file, lineterminator="\n")
            writers[name].writerow(_COMMON_COLUMNS + _COLUMNS[name])
        for name, row in chain(*rows):
            writers[name].writerow((*names, *row))
            counts[name] += 1
        if not counts:
            raise DepthlineError(no_book_in_range(sources.book, start, end))
    return {path: counts[name] for name, path in paths.items()}


def _book_rows(book: StoredBook, start: int, end: int, for_nautilus: bool) -> Iterator[Row]:
    ladder, priced = Ladder(), nautilus.PricedQuotes()
    timestamp = local = 0
    is_snapshot = "false"
    previous: dict[str, tuple[str, ...]] = {}
    for update in play(book, start, end, ladder):
        if not update.levels:
            continue
        # Readers take rows with one local time for one message, and some sort by the venue's time.
        local = max(local + 1, update.ts_recv // 1000)
        timestamp = max(timestamp, (update.ts_event or update.ts_recv) // 1000)
        # Only the first is marked, since hftbacktest cuts a later snapshot to the size of the one before.
        is_snapshot = "false" if previous else "true"
        for level in update.levels:
            yield "incremental_book_L2", (timestamp, local, is_snapshot, *level)

        asks, bids = ((ladder.best(side, _DEPTH) + [_NO_LEVEL] * _DEPTH)[:_DEPTH] for side in ("ask", "bid"))
        quote = (*reversed(asks[0]), *bids[0])
        tops = {
            "quotes": priced.fill(*quote) if for_nautilus else quote,
            "book_snapshot_25": tuple(
                value for ask, bid in zip(asks, bids, strict=True) for value in ask + bid
            ),
        }
        for name, values in tops.items():
            if values != previous.get(name):
                yield name, (timestamp, local, *values)
        previous = tops
    if is_snapshot == "true":
        # hftbacktest applies a snapshot only when another row follows it, so repeat a level.
        yield "incremental_book_L2", (timestamp, local + 1, "false", *ladder.levels()[0])


def _trade_rows(source: StoredBook, table: str, start: int, end: int) -> Iterator[Row]:
    """A liquidation's side is its wallet's, as in Tardis: `buy` closes a short."""
    for row in _stored_rows(source, table, _TRADES, start, end):
        yield table, tuple(row)


def _ticker_rows(source: StoredBook, start: int, end: int) -> Iterator[Row]:
    timestamp, previous = 0, None
    for ts_event, local, *values in _stored_rows(source, "derivative_ticker", _TICKER, start, end):
        if values != previous:
            timestamp, previous = max(timestamp, ts_event or local), values
            yield "derivative_ticker", (timestamp, local, *values)


def _stored_rows(source: StoredBook, table: str, query: str, start: int, end: int) -> Iterator[Sequence[Any]]:
    for page in pages(source.client, table, source.filters, start, end):
        yield from source.client.query(query % (table, in_page(table, source.filters)), page).result_rows
