import argparse
import signal
from pathlib import Path

from depthline.demo import runner
from depthline.runtime.errors import DepthlineError

from .options import DEFAULT_DATA


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds",
        type=float,
        default=30,
        metavar="N",
        help="how long the market runs (default: %(default)s)",
    )
    parser.add_argument(
        "--data",
        type=Path,
        default=DEFAULT_DATA / "demo",
        metavar="DIR",
        help="the demo's data folder; an earlier demo's data there is replaced (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    if not args.seconds > 0:
        raise DepthlineError("--seconds must be above 0")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    return 0 if runner.run(args.seconds, args.data) else 1
