import argparse
import shutil
import sys
from typing import BinaryIO, cast

from depthline.runtime.errors import DepthlineError

from .options import add_server_options, open_clickhouse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("query", metavar="QUERY", help="SQL, or - to read it from standard input")
    parser.add_argument(
        "--format",
        metavar="NAME",
        help="any ClickHouse output format (default: a table on a terminal, else TSV)",
    )
    add_server_options(parser)


def run(args: argparse.Namespace) -> int:
    query = read_query(args.query)
    output_format = args.format or ("PrettyCompact" if sys.stdout.isatty() else "TSV")
    with open_clickhouse(args) as client:
        # A default rather than a FORMAT clause, which the query may have already or may not allow.
        client.params["default_format"] = output_format  # type: ignore[attr-defined]
        shutil.copyfileobj(cast(BinaryIO, client.raw_stream(query)), sys.stdout.buffer)
    return 0


def read_query(argument: str) -> str:
    """The query in `argument`, or on standard input for `-`. Raises DepthlineError if empty or not UTF-8."""
    try:
        query = (sys.stdin.read() if argument == "-" else argument).rstrip("; \t\r\n").lstrip("\ufeff")
        query.encode()
    except UnicodeError:
        raise DepthlineError("the query is not UTF-8") from None
    if not query:
        raise DepthlineError("the query is empty")
    return query
