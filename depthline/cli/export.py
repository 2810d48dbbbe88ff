import argparse
import logging
import time
from collections.abc import Iterable
from pathlib import Path

from depthline.query.exports import empty
from depthline.query.lookups import StoredBook, require_known, require_names, require_table
from depthline.query.view_calls import BookCheck
from depthline.records import times
from depthline.runtime.console import printable, spinner
from depthline.runtime.errors import DepthlineError, suggestion
from depthline.sinks.retention import TABLES

from . import export_orders
from .options import add_server_options, open_clickhouse
from .sql import read_query

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    formats = parser.add_subparsers(metavar="FORMAT", required=True)

    parquet = formats.add_parser("parquet", help="a table or a query, as one file", allow_abbrev=False)
    parquet.add_argument(
        "source",
        metavar="TABLE|QUERY",
        help="a table such as trades, a SQL query, or - to read the query from standard input",
    )
    parquet.add_argument("file", type=Path, metavar="FILE", help="the file to write")
    for name in ("feed", "symbol"):
        parquet.add_argument(
            f"--{name}", action="append", metavar="NAME", help=f"only this {name}'s rows; may be repeated"
        )
    parquet.add_argument("--floats", action="store_true", help="write decimals as the nearest 64-bit floats")
    parquet.set_defaults(export=_parquet)

    tardis = formats.add_parser("tardis", help="one market, as Tardis's CSV files", allow_abbrev=False)
    tardis.add_argument("feed", metavar="FEED", help="the feed's name, such as hl")
    tardis.add_argument("symbol", metavar="SYMBOL", help="the venue's symbol, such as BTC")
    tardis.add_argument("folder", type=Path, metavar="FOLDER", help="the folder to write the files to")
    tardis.add_argument("--trades-feed", metavar="NAME", help="take trades and liquidations from this feed")
    tardis.add_argument("--statistics-feed", metavar="NAME", help="take derivative_ticker from this feed")
    tardis.add_argument(
        "--nautilus",
        action="store_true",
        help="adapt to NautilusTrader: fill in blank quotes, and use an exchange name that it accepts",
    )
    tardis.set_defaults(export=_tardis)

    for each in (parquet, tardis, *export_orders.add_formats(formats, _orders)):
        each.add_argument(
            "--from",
            dest="start",
            metavar="TIME",
            help="start of the range, such as 2026-05-05 or '1h ago' (default: the oldest data)",
        )
        each.add_argument(
            "--to", dest="end", metavar="TIME", help="end of the range, exclusive (default: now)"
        )
        add_server_options(each)


def run(args: argparse.Namespace) -> int:
    for path, rows in args.export(args).items():
        print(printable(f"{path}: {rows:,} row{'s' * (rows != 1)}"))
    return 0


def _parquet(args: argparse.Namespace) -> dict[Path, int]:
    from depthline.query.exports import parquet

    filters = {column: names for column in ("feed", "symbol") if (names := getattr(args, column))}
    if not args.source.isidentifier():
        if filters or args.start or args.end:
            raise DepthlineError(
                "--feed, --symbol, --from and --to apply only to a table: filter a query with a WHERE clause"
            )
        query = read_query(args.source)
        with open_clickhouse(args) as client:
            _warn(BookCheck(client).warnings(query, {}))
            with spinner("Exporting"):
                return {args.file: parquet.write_query(client, query, args.file, exact=not args.floats)}

    if args.source not in TABLES:
        raise DepthlineError(f"{args.source} is not a table or a query. {suggestion(args.source, TABLES)}")
    if args.symbol and args.source == "leg_arrivals":
        raise DepthlineError("--symbol: leg_arrivals has a row for each block, and no symbols")
    start, end = _time_range(args)
    with open_clickhouse(args) as client:
        require_table(client, args.source)
        require_names(client, args.source, filters)
        with spinner("Exporting"):
            rows = parquet.write_table(
                client, args.source, filters, start, end, args.file, exact=not args.floats
            )
        _warn(empty.names_without_rows(client, args.source, filters, start, end))
    return {args.file: rows}


def _tardis(args: argparse.Namespace) -> dict[Path, int]:
    from depthline.query.exports import nautilus, tardis, tardis_sources

    start, end = _time_range(args)
    with open_clickhouse(args) as client:
        require_known(client, "book_diffs", args.feed, args.symbol)
        book = StoredBook(client, args.feed, args.symbol)
        with spinner("Exporting"):
            sources = tardis_sources.choose(book, args.trades_feed, args.statistics_feed, start, end)
            warnings = list(tardis_sources.shortfalls(sources, *_expected_range(args, book, start, end)))
            written = tardis.write(sources, start, end, args.folder, for_nautilus=args.nautilus)
        paths = tardis.file_paths(args.folder)
        if not written[paths["incremental_book_L2"]]:
            warnings.append(empty.no_book_in_range(book, start, end))
        if args.nautilus and (venue := book.venue()) not in nautilus.EXCHANGES:
            warnings.append(
                f"NautilusTrader does not know {venue}, so the files say {nautilus.STAND_IN}: "
                "give its loader your instrument_id"
            )
    for path in paths.values():
        if path not in written and path.exists():
            warnings.append(f"{path} was there before, and is not part of this export")
    _warn(warnings)
    return written


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)


def _orders(args: argparse.Namespace) -> dict[Path, int]:
    return export_orders.export(args, *_time_range(args))


def _expected_range(args: argparse.Namespace, book: StoredBook, start: int, end: int) -> tuple[int, int]:
    """The range that the files should cover. An omitted bound is where the book's data ends."""
    if (args.start and args.end) or not (live := book.live_periods(start, end)):
        return start, end
    return start if args.start else live[0][0], end if args.end else live[-1][1]


def _time_range(args: argparse.Namespace) -> tuple[int, int]:
    now = time.time_ns()
    start, end = times.parse(args.start, now) if args.start else 0, times.parse(args.end or "now", now)
    if start >= end:
        raise DepthlineError(f"--from {times.format_iso(start)} is not before --to {times.format_iso(end)}")
    return start, end
