"""The order-level formats of `depthline export`."""

import argparse
import logging
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from depthline.query.exports import hftbacktest, order_sources
from depthline.query.exports.order_events import OrderEvents
from depthline.query.lookups import StoredBook
from depthline.records import numbers
from depthline.runtime.console import spinner
from depthline.runtime.errors import DepthlineError

from .options import open_clickhouse

log = logging.getLogger(__name__)


def add_formats(
    formats: "argparse._SubParsersAction[argparse.ArgumentParser]",
    handler: Callable[[argparse.Namespace], dict[Path, int]],
) -> list[argparse.ArgumentParser]:
    npz = formats.add_parser("hftbacktest", help="one market's orders and fills, as .npz", allow_abbrev=False)
    dbn = formats.add_parser(
        "dbn", help="one market's orders and fills, as Databento's MBO records", allow_abbrev=False
    )
    for each, writer in ((npz, _hftbacktest_writer), (dbn, _dbn_writer)):
        each.add_argument("feed", metavar="FEED", help="the name of an order-level feed")
        each.add_argument("symbol", metavar="SYMBOL", help="the venue's symbol, such as BTC")
        each.add_argument("file", type=Path, metavar="FILE", help="the file to write")
        each.add_argument("--trades-feed", metavar="NAME", help="take fills from this feed")
        each.set_defaults(export=handler, writer=writer)
    dbn.add_argument(
        "--lot", metavar="SIZE", help="write sizes as multiples of this lot size (default: the market's)"
    )
    return [npz, dbn]


def export(args: argparse.Namespace, start: int, end: int) -> dict[Path, int]:
    write = args.writer(args)
    with open_clickhouse(args) as client, spinner("Exporting"):
        events = order_sources.choose(
            StoredBook(client, args.feed, args.symbol), args.trades_feed, start, end
        )
        note = write(events)
        # An omitted bound is where the book's data ends.
        expected = start if args.start else events.live[0][0], end if args.end else events.live[-1][1]
        warnings = list(order_sources.shortfalls(events, *expected))
    for warning in warnings:
        log.warning("%s", warning)
    print(f"{events.counts['fill']:,} fills; {note}")
    return {args.file: events.counts.total()}


def _hftbacktest_writer(args: argparse.Namespace) -> Callable[[OrderEvents], str]:
    if args.file.suffix != ".npz":
        raise DepthlineError(f"hftbacktest would not load {args.file}: its name must end in .npz")
    return partial(hftbacktest.write, path=args.file)


def _dbn_writer(args: argparse.Namespace) -> Callable[[OrderEvents], str]:
    if not find_spec("databento_dbn"):
        raise DepthlineError("writing DBN needs the dbn extra: `pip install 'depthline[dbn]'`")
    from depthline.query.exports import dbn

    try:
        lot = None if args.lot is None else numbers.parse(args.lot)
    except ValueError as error:
        raise DepthlineError(f"--lot: {error}") from None
    if lot == 0:
        raise DepthlineError("--lot must be more than 0")
    return partial(dbn.write, path=args.file, lot=lot)
