import argparse
import shutil
import sys
from typing import BinaryIO, cast

from depthline.runtime.errors import DepthlineError

from .options import add_location, reading_clickhouse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("query", metavar="QUERY", help="SQL, or - to read it from standard input")
    parser.add_argument(
        "--format",
        metavar="NAME",
        help="any ClickHouse output format (default: a table on a terminal, else TSV)",
    )
    add_location(parser)


def run(args: argparse.Namespace) -> int:
    query = read_query(args.query)
    output_format = args.format or ("PrettyCompact" if sys.stdout.isatty() else "TSV")
    with reading_clickhouse(args) as client:
        # A default rather than a FORMAT clause, which the query may have already or may not allow.
        client.params["default_format"] = output_format  # type: ignore[attr-defined]
        shutil.copyfileobj(cast(BinaryIO, client.raw_stream(query)), sys.stdout.buffer)
    return 0


def read_query(argument: str) -> str:
    try:
        query = (sys.stdin.read() if argument == "-" else argument).rstrip("; \t\r\n").lstrip("\ufeff")
        query.encode()
    except UnicodeError:
        raise DepthlineError("the query is not UTF-8") from None
    if not query:
        raise DepthlineError("the query is empty")
    return query
