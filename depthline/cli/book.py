import argparse
import itertools
import time
from decimal import Decimal

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from depthline.query.lookups import StoredBook, require_known
from depthline.records import times
from depthline.runtime.console import printable
from depthline.runtime.errors import DepthlineError

from .options import add_server_options, open_clickhouse

_LEVELS = """
SELECT side, toString(price), toString(size), orders, toUnixTimestamp64Nano(ts_recv)
FROM book_at(feed = {feed:String}, symbol = {symbol:String}, ts = fromUnixTimestamp64Nano({ts:Int64}, 'UTC'))
ORDER BY side, if(side = 'bid', -price, price)
LIMIT {depth:UInt32} BY side
"""
_REFRESH_SECONDS = 0.5
_BAR_WIDTH = 20


class NotLive(DepthlineError):
    """The book was not live at the requested time."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("feed", metavar="FEED", help="the feed's name, such as hl")
    parser.add_argument("symbol", metavar="SYMBOL", help="the venue's symbol, such as BTC")
    when = parser.add_mutually_exclusive_group()
    when.add_argument(
        "--at",
        default="now",
        metavar="TIME",
        help="show the book at this time, such as 2026-05-05T17:39Z or '5m ago' (default: now)",
    )
    when.add_argument("--watch", action="store_true", help="keep showing the latest book, until Ctrl-C")
    parser.add_argument(
        "--depth", type=int, default=10, metavar="N", help="levels per side (default: %(default)s)"
    )
    add_server_options(parser)


def run(args: argparse.Namespace) -> int:
    ts = times.parse(args.at)
    if not 0 < args.depth < 2**32:
        raise DepthlineError(f"--depth {args.depth} is not a number of levels: give 1 or more")
    console = Console(highlight=False)
    with open_clickhouse(args) as client:
        require_known(client, "book_diffs", args.feed, args.symbol)
        book = StoredBook(client, args.feed, args.symbol)
        if args.watch:
            _watch(book, args.depth, console)
        try:
            console.print(_render_ladder(book, ts, args.depth))
        except NotLive as error:
            nearest = book.nearest_live(ts)
            hint = (
                "It has never been live."
                if nearest is None
                else f"Nearest live: --at {times.format_iso(nearest)}"
            )
            raise DepthlineError(f"{error}. {hint}") from None
    return 0


def _watch(book: StoredBook, depth: int, console: Console) -> None:
    """Show the latest book until interrupted: redrawn in place on a terminal, or else printed repeatedly."""
    with Live(console=console, auto_refresh=False) as live:
        while True:
            try:
                frame = _render_ladder(book, time.time_ns(), depth)
            except NotLive as error:
                frame = Text(printable(str(error)), "yellow")
            if console.is_terminal:
                live.update(frame, refresh=True)
            else:
                console.print(frame)
            time.sleep(_REFRESH_SECONDS)


def _render_ladder(book: StoredBook, ts: int, depth: int) -> RenderableType:
    name = printable(f"{book.feed} {book.symbol}")
    rows = book.client.query(_LEVELS, book.filters | {"ts": ts, "depth": depth}).result_rows
    if not rows:
        if outage := book.outage_at(ts):
            raise NotLive(f"{name} was {outage[0]} at {times.format_iso(ts)} ({outage[1]})")
        return Text(f"{name} at {times.format_iso(ts)}: live, and empty")

    prices, sizes = (_pad_decimals([row[column] for row in rows]) for column in (1, 2))
    largest = max(map(Decimal, sizes))
    table = Table(box=None)
    for heading in ("side", "price", "size", "orders"):
        table.add_column(heading, justify="right", overflow="fold")
    table.add_column()
    lines = sorted(zip(rows, prices, sizes, strict=True), key=lambda line: Decimal(line[1]), reverse=True)
    for side, levels in itertools.groupby(lines, lambda line: line[0][0]):
        if table.row_count:
            table.add_row()
        for row, price, size in levels:
            bar = "#" * round(Decimal(size) / largest * _BAR_WIDTH)
            table.add_row(
                side, price, size, str(row[3] or ""), bar, style="green" if side == "bid" else "red"
            )
    age = (ts - rows[0][4]) / times.SECOND
    return Group(
        Text(f"{name} at {times.format_iso(ts)}: live, last message {age:.1f} s earlier", "bold"), table
    )


def _pad_decimals(numbers: list[str]) -> list[str]:
    """The same numbers, all with as many decimals as the one that needs most."""
    places = max(len(number.partition(".")[2]) for number in numbers)
    return [f"{Decimal(number):.{places}f}" for number in numbers]
