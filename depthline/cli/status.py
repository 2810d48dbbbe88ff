import argparse
import time
from collections import Counter

from rich.console import Console
from rich.table import Table
from rich.text import Text

from depthline.query.status import IMPORTED, FeedSummary, Gap, LegSummary, summarize
from depthline.records.times import SECOND
from depthline.runtime.console import STATUS_STYLES, printable
from depthline.runtime.errors import DepthlineError

from .options import add_server_options, open_clickhouse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_server_options(parser)


def run(args: argparse.Namespace) -> int:
    with open_clickhouse(args) as client:
        now = time.time_ns()
        feeds = summarize(client, now)
    if not feeds:
        raise DepthlineError("no book has been stored yet, or all books are retired")
    table = Table(box=None, pad_edge=False)
    for heading in ("feed", "books", "changes/s", "trades/s", "lag", "last gap"):
        is_number = heading in ("changes/s", "trades/s", "lag")
        table.add_column(
            heading, justify="right" if is_number else "left", no_wrap=is_number, overflow="fold"
        )
    for name, feed in feeds.items():
        table.add_row(Text(printable(name)), *_cells(feed, now))
        for leg, summary in feed.legs.items():
            table.add_row(Text(printable(f"  leg {leg}")), *_leg_cells(summary, now))
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 1000  # one line a feed, for grep
    console.print(table)
    return 0


def _cells(feed: FeedSummary, now: int) -> list[Text]:
    return [
        _counts(feed.books),
        Text(f"{feed.changes_per_second:,.1f}"),
        Text(f"{feed.trades_per_second:,.1f}"),
        Text("-" if feed.books.keys() == {IMPORTED} else _format_duration(now - feed.ts_last_update)),
        _last_gap(feed.gaps, now),
    ]


def _leg_cells(leg: LegSummary, now: int) -> list[Text]:
    first = "" if leg.first_share is None else f"{leg.first_share:.0%} first"
    return [_counts(leg.books), Text(), Text(), Text(first), _last_gap(leg.gaps, now)]


def _counts(books: Counter[str]) -> Text:
    styles = STATUS_STYLES | {IMPORTED: "blue"}
    counts = (Text(f"{books[status]} {status}", style) for status, style in styles.items() if books[status])
    return Text(", ").join(counts)


def _last_gap(gaps: list[Gap], now: int) -> Text:
    gap = max(gaps, default=None)
    return Text(
        printable(f"{_format_duration(now - gap.ts)} ago, {gap.symbol}: {gap.reason}") if gap else "none"
    )


def _format_duration(ns: int) -> str:
    seconds = ns / SECOND
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit}"
    return f"{seconds:.1f} s"
