import argparse
import logging
import re
import sys
from collections.abc import Iterable, Iterator

from depthline.query.exports.cells import csv_as_text
from depthline.query.streaming import stream
from depthline.query.view_calls import BookCheck, with_intervals_in_seconds
from depthline.runtime.console import printable
from depthline.runtime.errors import DepthlineError

from .options import add_server_options, open_clickhouse

log = logging.getLogger(__name__)

_FORMAT_CLAUSE = re.compile(r"\bFORMAT\s+[`\"]?(\w+)[`\"]?[\s;]*(?:(?:SETTINGS\b|--|/\*|#).*)?$", re.I | re.S)
_VERTICAL_FALLBACK = "output_format_pretty_fallback_to_vertical"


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
    clause = _FORMAT_CLAUSE.search(query)
    shown_as = (clause[1] if clause else output_format).lower()
    is_table = shown_as.startswith(("pretty", "vertical"))
    with open_clickhouse(args) as client:
        for warning in BookCheck(client).warnings(query, {}):
            log.warning("%s", warning)
        # A default rather than a FORMAT clause, which the query may have already or may not allow.
        client.params["default_format"] = output_format  # type: ignore[attr-defined]
        # A table keeps a value's line breaks within its cell, and the vertical layout does not.
        setting = client.server_settings.get(_VERTICAL_FALLBACK)
        settings = {_VERTICAL_FALLBACK: 0} if is_table and setting and not setting.readonly else {}
        with stream(client, query, settings=settings) as reply:
            output: Iterator[bytes]
            if shown_as.startswith("csv"):
                output = (row.encode() for row in csv_as_text(_lines(reply)))
            elif is_table or sys.stdout.isatty():
                output = (printable(line, keep="\t\n").encode() for line in _lines(reply))
            else:
                output = iter(reply.read1, b"")
            sys.stdout.buffer.writelines(output)
    return 0


def _lines(reply: Iterable[bytes]) -> Iterator[str]:
    return (line.decode(errors="surrogateescape") for line in reply)


def read_query(argument: str) -> str:
    """The query in `argument`, or on standard input for `-`, ready to send. Raises DepthlineError."""
    try:
        query = (sys.stdin.read() if argument == "-" else argument).rstrip("; \t\r\n").lstrip("\ufeff")
        query.encode()
    except UnicodeError:
        raise DepthlineError("the query is not UTF-8") from None
    if not query:
        raise DepthlineError("the query is empty")
    return with_intervals_in_seconds(query)
