"""Tardis's books. A frame is `[symbol, ts_event, is_snapshot, depth_limit, bids, asks]`."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter

import msgspec
from msgspec import Struct

from depthline.records.record import Record
from depthline.records.times import SECOND

from . import csv_rows
from .base import Item, Request, Run
from .csv_rows import Layout, Row
from .tardis_rows import COLUMNS, MICROSECOND, Survey, arrival, ticks

_TICK = 2 * SECOND
"""A synthetic keepalive, standing in for a live producer's ticks."""

_LONGEST_QUIET = 300 * SECOND
"""The longest gap that counts as quiet in a snapshot file, where a disconnect looks the same."""


class _Message(Struct, array_like=True, gc=False):
    symbol: str
    ts_event: int
    is_snapshot: bool
    depth_limit: int | None
    bids: list[tuple[str, str]]
    asks: list[tuple[str, str]]


_Moment = tuple[int, list[_Message]]
"""The messages that arrived in one microsecond."""


def _change_arrival(row: Row) -> int:
    if row[4].lower() not in ("true", "false"):
        raise ValueError(f"is_snapshot is {row[4]!r:.40}, and must be true or false")
    if row[5].lower() not in ("bid", "ask"):
        raise ValueError(f"side is {row[5]!r:.40}, and must be bid or ask")
    return arrival(row)


def _snapshot_layout(depth: int) -> Layout:
    levels = (f"{side}[{i}]" for side in ("bids", "asks") for i in range(depth))
    return Layout(
        COLUMNS, tuple(f"{level}.{value}" for level in levels for value in ("price", "amount")), arrival
    )


INCREMENTAL = Layout((*COLUMNS, "is_snapshot", "side"), ("price", "amount"), _change_arrival)
SNAPSHOT_25, SNAPSHOT_5 = _snapshot_layout(25), _snapshot_layout(5)
QUOTES = Layout(COLUMNS, ("bid_price", "bid_amount", "ask_price", "ask_amount"), arrival)


def read_changes(survey: Survey, request: Request) -> Iterator[Item]:
    """Tardis takes a snapshot whenever it connects, so a silence that ends in a change was only quiet."""
    yield Run("tardis-books", survey.file, survey.venue)
    started: set[str] = set()
    ts_last = 0
    for ts, messages in _from_first_snapshots(_changes(survey), survey, request):
        if ts_last and ts - ts_last > _TICK:
            is_reconnect = any(each.is_snapshot and each.symbol in started for each in messages)
            yield from () if is_reconnect else ticks(ts_last, ts, _TICK)
        for message in messages:
            started.add(message.symbol)
            yield Record(ts, "frame", msgspec.json.encode(message))
        ts_last = ts
    if ts_last:
        yield from ticks(ts_last, survey.end, _TICK)


def read_snapshots(survey: Survey, layout: Layout) -> Iterator[Item]:
    depth = len(layout.numbers) // 4
    yield Run("tardis-books", survey.file, survey.venue)
    # A run is identified by its start time. Each depth needs its own, or two files of a book would collide.
    yield Record(survey.first - 2 * depth, "tick")
    ts_last = survey.first
    for ts, row in csv_rows.rows(survey.file, layout):
        if _TICK < ts - ts_last <= _LONGEST_QUIET:
            yield from ticks(ts_last, ts, _TICK)
        levels = [*zip(row[4::2], row[5::2], strict=True)]
        bids, asks = ([*filter(any, side)] for side in (levels[:depth], levels[depth:]))
        message = _Message(survey.symbols[row[1]], int(row[2]) * MICROSECOND, True, depth, bids, asks)
        yield Record(ts, "frame", msgspec.json.encode(message))
        ts_last = ts
    if survey.end - ts_last <= _LONGEST_QUIET:
        yield from ticks(ts_last, survey.end, _TICK)


def _changes(survey: Survey) -> Iterator[_Moment]:
    """The last moment of a damaged file may lack rows, so it is left out."""
    held: _Moment | None = None
    for ts, rows in groupby(csv_rows.rows(survey.file, INCREMENTAL), itemgetter(0)):
        if held:
            yield held
        by_symbol: dict[str, _Message] = {}
        in_snapshot: dict[str, bool] = {}
        for _, (_, symbol, timestamp, _, flag, side, price, amount) in rows:
            is_snapshot = flag.lower() == "true"
            if symbol not in by_symbol or (is_snapshot and not in_snapshot[symbol]):
                by_symbol[symbol] = _Message(survey.symbols[symbol], 0, is_snapshot, None, [], [])
            message, in_snapshot[symbol] = by_symbol[symbol], is_snapshot
            message.ts_event = int(timestamp) * MICROSECOND
            (message.bids if side.lower() == "bid" else message.asks).append((price, amount))
        held = ts, [*by_symbol.values()]
    if held and not survey.file.damage:
        yield held


def _from_first_snapshots(moments: Iterable[_Moment], survey: Survey, request: Request) -> Iterator[_Moment]:
    started: set[str] = set()
    skipped = 0
    for ts, messages in moments:
        kept = []
        for message in messages:
            if message.is_snapshot or message.symbol in started:
                started.add(message.symbol)
                kept.append(message)
            elif not request.symbols or message.symbol in request.symbols:
                skipped += len(message.bids) + len(message.asks)
        if kept:
            yield ts, kept
    if skipped:
        request.warn(f"{survey.file.name}: rows skipped before their book's first snapshot: {skipped:,}")
