"""One book as Tardis's four CSV files, which NautilusTrader and hftbacktest read."""

import csv
import gzip
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from ..lookups import StoredBook, where_equal
from .atomic import atomic_write
from .cells import as_text
from .paging import in_page, pages
from .playback import Ladder, play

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
}
_NO_LEVEL = ("", "")
_VENUE = "SELECT venue FROM stored_book_diffs WHERE %s LIMIT 1"
_TRADES = """
SELECT
    toUnixTimestamp64Micro(ts_event), toUnixTimestamp64Micro(ts_recv),
    trade_id, side, toString(price), toString(size)
FROM trades
WHERE %s
ORDER BY ts_recv, ts_event, seq
"""

Row = tuple[str, tuple[object, ...]]
"""A file's name, and a row without its exchange and symbol."""


def write(book: StoredBook, start: int, end: int, folder: Path) -> dict[Path, int]:
    """Write what arrived from `start` until `end`, and return each file's row count.

    Blocks; raises DepthlineError or ClickHouseError.
    """
    (venue,) = book.client.query(_VENUE % where_equal(book.filters), book.filters).result_rows[0]
    names = as_text(venue), as_text(book.symbol)
    paths = {name: folder / f"{name}.csv.gz" for name in _COLUMNS}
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
        for rows in (_book_rows(book, start, end), _trade_rows(book, start, end)):
            for name, row in rows:
                writers[name].writerow((*names, *row))
                counts[name] += 1
    return {path: counts[name] for name, path in paths.items()}


def _book_rows(book: StoredBook, start: int, end: int) -> Iterator[Row]:
    ladder = Ladder()
    timestamp = local = 0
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
        tops = {
            "quotes": (*reversed(asks[0]), *bids[0]),
            "book_snapshot_25": tuple(
                value for ask, bid in zip(asks, bids, strict=True) for value in ask + bid
            ),
        }
        for name, values in tops.items():
            if values != previous.get(name):
                yield name, (timestamp, local, *values)
        previous = tops


def _trade_rows(book: StoredBook, start: int, end: int) -> Iterator[Row]:
    query = _TRADES % in_page("trades", book.filters)
    for page in pages(book.client, "trades", book.filters, start, end):
        for row in book.client.query(query, page).result_rows:
            yield "trades", tuple(row)
