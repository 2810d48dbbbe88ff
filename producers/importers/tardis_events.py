"""Tardis's trades, liquidations and tickers. A row is a frame, so a bad one is a dead letter of its own."""

import re
from collections.abc import Iterator

import msgspec

from depthline.records import references
from depthline.records.record import Record
from depthline.records.references import TradeReport
from depthline.records.times import SECOND

from . import csv_rows
from .base import Item, Request, Run
from .csv_rows import Layout, Row
from .tardis_rows import COLUMNS, Survey, arrival, ticks

TRADES = Layout((*COLUMNS, "id", "side"), ("price", "amount"), arrival)
"""Liquidations have the same layout."""
TICKERS = Layout(
    (*COLUMNS, "funding_timestamp"), ("funding_rate", "open_interest", "index_price", "mark_price"), arrival
)

_TICK = 10 * SECOND
"""Each gives a row of `trade_status`, which readers trust for 15 s."""

_KIND = re.compile(r"(?<=/)(?:trades|liquidations)(?=/)|(?:trades|liquidations)(?=[^/]*$)")
"""In the file's name, or as the whole name of a folder."""


def read_trades(survey: Survey, request: Request) -> Iterator[Item]:
    file = survey.file
    if not (kinds := _KIND.findall(file.path.lower())):
        request.warn(f"{file.name} is imported as trades: a file of liquidations needs that word in its name")
    kind = kinds[-1] if kinds else "trades"
    yield Run(f"tardis-{kind}", file, survey.venue)
    unknown = 0
    for ts, row in csv_rows.rows(file, TRADES):
        is_wanted = not request.symbols or survey.symbols[row[1]] in request.symbols
        unknown += is_wanted and row[5].lower() not in ("buy", "sell")
        yield _frame(ts, row, TRADES, survey)
    if unknown:
        request.warn(f"{file.name}: {kind} whose side is unknown, and which are dead letters: {unknown:,}")
    if kind == "trades":
        yield from _trade_status_run(survey)


def read_tickers(survey: Survey) -> Iterator[Item]:
    yield Run("tardis-tickers", survey.file, survey.venue)
    for ts, row in csv_rows.rows(survey.file, TICKERS):
        yield _frame(ts, row, TICKERS, survey)


def _frame(ts: int, row: Row, layout: Layout, survey: Survey) -> Record:
    cells = dict(zip(layout.columns, row, strict=True), symbol=survey.symbols[row[1]])
    return Record(ts, "frame", msgspec.json.encode(cells))


def _trade_status_run(survey: Survey) -> Iterator[Item]:
    """Emits `trade_status` in a separate run, so that trades count as collected only once all are stored."""
    yield Run("tardis-trades", survey.file, survey.venue)
    report = TradeReport("live", symbols=sorted(survey.symbols.values()))
    yield Record(survey.start, "reference", report.encode(), references.TRADE_STATUS)
    yield from ticks(survey.start, survey.end, _TICK)
    yield Record(survey.end, "tick")
