import argparse
from pathlib import Path

from depthline.local import replay
from depthline.local.servers import with_clickhouse
from depthline.runtime.console import say

from .options import add_server_options, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "captures",
        nargs="+",
        type=Path,
        metavar="CAPTURE",
        help="a capture file, in JSON Lines: plain, .gz or .zst",
    )
    parser.add_argument(
        "--kafka",
        action="store_true",
        help="replay through Kafka, a processor and a sink, instead of loading directly",
    )
    parser.add_argument(
        "--replace",
        action="store_true",
        help="replace a book's stored history for the periods in which it is live in the captures",
    )
    add_server_options(parser)


def run(args: argparse.Namespace) -> int:
    with with_clickhouse(load_settings(args), args.data) as settings:
        replay.run(args.captures, settings, args.data, say, replace=args.replace, through_kafka=args.kafka)
    return 0
