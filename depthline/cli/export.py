import argparse
import time
from importlib.util import find_spec
from pathlib import Path

from depthline.query.lookups import StoredBook, require_known, require_table
from depthline.records import times
from depthline.runtime.console import printable, spinner
from depthline.runtime.errors import DepthlineError, suggestion
from depthline.sinks.retention import TABLES

from .options import add_server_options, open_clickhouse
from .sql import read_query


def add_arguments(parser: argparse.ArgumentParser) -> None:
    formats = parser.add_subparsers(metavar="FORMAT", required=True)

    parquet = formats.add_parser("parquet", help="a table or a query, as one file", allow_abbrev=False)
    parquet.add_argument("source", metavar="TABLE|QUERY", help="such as trades, SQL, or - for standard input")
    parquet.add_argument("file", type=Path, metavar="FILE")
    parquet.add_argument("--feed", metavar="NAME", help="only this feed's rows of the table")
    parquet.add_argument("--symbol", metavar="NAME", help="only this symbol's")
    parquet.set_defaults(export=_parquet)

    tardis = formats.add_parser("tardis", help="one book, as Tardis's four CSV files", allow_abbrev=False)
    tardis.add_argument("feed", metavar="FEED")
    tardis.add_argument("symbol", metavar="SYMBOL")
    tardis.add_argument("folder", type=Path, metavar="FOLDER")
    tardis.set_defaults(export=_tardis)

    for each in (parquet, tardis):
        each.add_argument("--from", dest="start", metavar="TIME", help="such as 2026-05-05 or '1h ago'")
        each.add_argument("--to", dest="end", metavar="TIME", help="the first moment left out (default: now)")
        add_server_options(each)


def run(args: argparse.Namespace) -> int:
    for path, rows in args.export(args).items():
        print(printable(f"{path}: {rows:,} row{'s' * (rows != 1)}"))
    return 0


def _parquet(args: argparse.Namespace) -> dict[Path, int]:
    if not find_spec("pyarrow"):
        raise DepthlineError("this install cannot write Parquet: `pip install pyarrow`")
    from depthline.query.exports import parquet

    filters = {column: name for column in ("feed", "symbol") if (name := getattr(args, column)) is not None}
    if not args.source.isidentifier():
        if filters or args.start or args.end:
            raise DepthlineError(
                "--feed, --symbol, --from and --to are for a table: give a query a WHERE clause"
            )
        query = read_query(args.source)
        with open_clickhouse(args) as client, spinner("Exporting"):
            return {args.file: parquet.write_query(client, query, args.file)}

    if args.source not in TABLES:
        raise DepthlineError(f"{args.source} is not a table or a query. {suggestion(args.source, TABLES)}")
    start, end = _time_range(args)
    with open_clickhouse(args) as client:
        require_table(client, args.source)
        require_known(client, args.source, args.feed, args.symbol)
        with spinner("Exporting"):
            return {args.file: parquet.write_table(client, args.source, filters, start, end, args.file)}


def _tardis(args: argparse.Namespace) -> dict[Path, int]:
    from depthline.query.exports import tardis

    start, end = _time_range(args)
    with open_clickhouse(args) as client:
        require_known(client, "book_diffs", args.feed, args.symbol)
        with spinner("Exporting"):
            return tardis.write(StoredBook(client, args.feed, args.symbol), start, end, args.folder)


def _time_range(args: argparse.Namespace) -> tuple[int, int]:
    now = time.time_ns()
    start, end = times.parse(args.start, now) if args.start else 0, times.parse(args.end or "now", now)
    if start >= end:
        raise DepthlineError(f"--from {times.format_iso(start)} is not before --to {times.format_iso(end)}")
    return start, end
