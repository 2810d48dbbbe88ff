"""The depthline command. A subcommand is a module here with `add_arguments` and `run`, loaded on use."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from keyword import iskeyword
from types import ModuleType

from depthline.config.secrets import redact
from depthline.runtime import logs
from depthline.runtime.console import discard_output, printable
from depthline.runtime.errors import DepthlineError, suggestion

from .parsing import Parser

COMMANDS = {
    "demo": "run the whole pipeline on simulated venues, then check it against their true books and trades",
    "run": "run every stage on this machine",
    "produce": "connect to venues and publish raw records",
    "process": "rebuild books from raw records",
    "sink": "load the output topics into ClickHouse",
    "migrate": "create or upgrade the ClickHouse tables and views",
    "check": "validate a config and try each connection",
    "sql": "run a SQL query on the stored data",
    "book": "show a book, now or at a past time",
    "status": "show each feed's books, rates, lag and last gap",
    "tail": "print a topic as JSON lines",
    "endpoints": "print the addresses of the local Kafka and ClickHouse",
    "ui": "serve a read-only web page of the books",
    "export": "write Parquet, Tardis CSV, hftbacktest or DBN files",
    "record": "save a time range of a raw topic as a capture file",
    "replay": "load capture files into ClickHouse",
    "import": "load history files into ClickHouse: Hyperliquid's archive, a node's files or Tardis CSV",
    "backfill": "load Hyperliquid's books, trades and statistics from the public copy of its archive",
    "simulate": "run only the simulated venues, and print a config for them",
}
_SERVICES = ("produce", "process", "sink", "migrate", "ui", "simulate")


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        args = _parse(arguments)
        logs.set_up(None if args.command in _SERVICES else "text")
        return int(args.run(args))
    except DepthlineError as error:
        print(f"depthline: {printable(redact(str(error)))}", file=sys.stderr)
        return 1
    except BrokenPipeError:
        discard_output()
        return 0
    except KeyboardInterrupt:
        return 130


def module_of(command: str) -> ModuleType:
    return import_module(f"{__name__}.{command}_" if iskeyword(command) else f"{__name__}.{command}")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    chosen = arguments[0] if arguments else "--help"
    if chosen not in COMMANDS and not chosen.startswith("-"):
        raise DepthlineError(f"{chosen} is not a command. {suggestion(chosen, COMMANDS)}")
    parser = Parser(prog="depthline", description="Order books that are right, or say that they are not.")
    if chosen == "--version":
        parser.add_argument(
            "--version", action="version", version=import_module("importlib.metadata").version("depthline")
        )
    else:
        parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        if name == chosen:
            module = module_of(name)
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(arguments or [chosen])
