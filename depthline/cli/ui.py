import argparse

from depthline.ui.server import serving

from .options import add_server_options, open_clickhouse
from .stages import stop_on_signal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_server_options(parser)
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        help="the address to listen on. The page has no login (default: %(default)s)",
    )
    parser.add_argument(
        "--port", type=int, default=8080, metavar="N", help="0 takes a free one (default: %(default)s)"
    )


def run(args: argparse.Namespace) -> int:
    with open_clickhouse(args) as client, serving(client, args.host, args.port) as url:
        stop = stop_on_signal()
        print(f"The page is at {url} (Ctrl-C stops it)", flush=True)
        stop.wait()
    return 0
