"""The statistics in Hyperliquid's archive: a CSV file a day, with a row a minute for each coin."""

import re
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby
from operator import itemgetter

import msgspec

from depthline.config.limits import LAST_TS_RECV
from depthline.records.record import Record

from . import csv_rows
from .base import Format, Item, Request, Run, time_of
from .csv_rows import Layout
from .files import InputFile
from .spreadsheets import AlteredError, checked_rows

_COINS = 2000
"""How often time may restart in a file, since it may list one coin after another."""


@lru_cache(1)
def _time(text: str) -> int:
    if not re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d", text):
        raise ValueError(
            f"time {text!r:.60} is not like 2026-05-05T17:39:00Z, as when a spreadsheet has reformatted it"
        )
    return time_of(text)


_LAYOUT = Layout(
    ("time", "coin"),
    (
        *("funding", "open_interest", "prev_day_px", "day_ntl_vlm", "premium"),
        *("oracle_px", "mark_px", "mid_px", "impact_bid_px", "impact_ask_px"),
    ),
    lambda row: _time(row[0]),
)


def _read(files: list[InputFile], request: Request) -> Iterator[Item]:
    """A minute is one record, so that every coin gets exactly its time."""
    for file in files:
        try:
            deque(checked_rows(file, _LAYOUT, restarts=_COINS), maxlen=0)
        except AlteredError as error:
            file.damage = str(error)
            continue
        ts_last = LAST_TS_RECV
        for ts, rows in groupby(csv_rows.rows(file, _LAYOUT), itemgetter(0)):
            if ts < ts_last:
                yield Run("hyperliquid-contexts", file)
            ts_last = ts
            contexts = [dict(zip(_LAYOUT.columns, row, strict=True)) for _, row in rows]
            yield Record(ts, "frame", msgspec.json.encode(contexts))


FORMAT = Format("Hyperliquid's archive of statistics (asset_ctxs)", lambda line, _: _LAYOUT.fits(line), _read)
