import argparse
import logging
from collections.abc import Callable
from random import Random
from threading import TIMEOUT_MAX

import tomli_w

from depthline.simulator import Shape, Venues

from .stages import stop_on_signal

log = logging.getLogger(__name__)

_DEFAULT = Shape()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=int, default=1, help="random seed for the market and the faults (default: 1)"
    )
    parser.add_argument("--host", default="127.0.0.1", help="where to listen (default: %(default)s)")
    parser.add_argument(
        "--port", type=int, default=0, help="the first of five consecutive ports (default: any free ones)"
    )
    parser.add_argument(
        "--symbols",
        type=_parse_symbols,
        default=_DEFAULT.symbols,
        metavar="N|A,B",
        help=f"how many books, or their names as on Hyperliquid (default: {','.join(_DEFAULT.names)})",
    )
    parser.add_argument(
        "--orders",
        type=_positive_up_to(10_000_000, int),
        default=_DEFAULT.orders,
        metavar="N",
        help="resting orders, across all books (default: %(default)s)",
    )
    parser.add_argument(
        "--rate",
        type=_positive_up_to(1_000_000, float),
        default=_DEFAULT.diffs_per_block * _DEFAULT.blocks_per_second,
        metavar="N",
        help="order changes per second, across all books (default: %(default)g)",
    )
    parser.add_argument(
        "--fault-every",
        type=_positive_up_to(TIMEOUT_MAX, float),
        metavar="SECONDS",
        help="inject a fault at this interval, such as a dropped frame or a disconnect (default: never)",
    )


def run(args: argparse.Namespace) -> int:
    stop = stop_on_signal()
    shape = Shape(args.symbols, args.orders, args.rate / _DEFAULT.blocks_per_second)
    with Venues(args.seed, shape, host=args.host, port=args.port, history=False).in_thread() as venues:
        feeds = {name: table for name, table in venues.feed_tables().items() if table["symbols"]}
        print(tomli_w.dumps({"feeds": feeds}), end="", flush=True)
        log.info("simulating; save the config and try `depthline run CONFIG --data simulated-data`")
        faults = Random(args.seed)
        while not stop.wait(args.fault_every):
            log.info("fault: %s", venues.inject(faults))
    return 0


def _parse_symbols(text: str) -> int | list[str]:
    return int(text) if text.isdecimal() else text.replace(",", " ").split()


def _positive_up_to(maximum: float, kind: Callable[[str], float]) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not 0 < (value := kind(text)) <= maximum:
            raise argparse.ArgumentTypeError(f"give a number above 0 and up to {maximum:,.0f}, not {text}")
        return value

    return number
