import argparse
import logging

from depthline.config.limits import TEXT_CHARACTERS
from depthline.config.settings import FEED_NAME
from depthline.local.imports import paths
from depthline.local.servers import with_clickhouse
from depthline.producers.importers.base import Request
from depthline.runtime.console import say
from depthline.runtime.errors import DepthlineError

from .options import add_server_options, load_settings

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help="a file, a folder or an s3:// prefix")
    parser.add_argument("--feed", required=True, metavar="NAME", help="the feed name to store the rows under")
    parser.add_argument(
        "--symbols", metavar="A,B", help="import only these symbols (default: all in the files)"
    )
    parser.add_argument(
        "--replace", action="store_true", help="replace a book's stored history where the files overlap it"
    )
    add_server_options(parser)


def run(args: argparse.Namespace) -> int:
    request = read_request(args)
    with with_clickhouse(load_settings(args), args.data) as settings:
        paths.run(args.paths, request, settings.clickhouse, say, replace=args.replace)
    return 0


def read_request(args: argparse.Namespace) -> Request:
    """From `--feed` and `--symbols`."""
    if not FEED_NAME.fullmatch(args.feed):
        raise DepthlineError(f"--feed {args.feed}: a feed's name is up to 63 letters, digits, - and _")
    symbols = None if args.symbols is None else frozenset(map(str.strip, args.symbols.split(",")))
    if symbols and not all(0 < len(symbol) <= TEXT_CHARACTERS for symbol in symbols):
        raise DepthlineError(f"--symbols {args.symbols}: give comma-separated symbols, such as BTC,ETH")
    return Request(args.feed, symbols, lambda warning: log.warning("%s", warning))
