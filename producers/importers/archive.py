"""The files of Hyperliquid's archive that no node writes today: sampled books, and fills with no block."""

import re
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

import msgspec
from msgspec import Raw, Struct

from depthline.records import references
from depthline.records.record import Record
from depthline.records.references import TradeReport

from .base import UNREADABLE, Format, IsoTime, Item, Request, Run, note_bad_line, time_of
from .files import InputFile
from .node_fills import fills_record


class _BookLine(Struct):
    time: IsoTime
    raw: Raw


class _Fill(Struct):
    time: int


_read_book = msgspec.json.Decoder(_BookLine).decode
_read_fill = msgspec.json.Decoder(tuple[str, _Fill]).decode


def _books(files: list[InputFile], request: Request) -> Iterator[Item]:
    for file in files:
        yield Run("hyperliquid", file)
        ts_recv = 0
        for line in file.lines():
            try:
                entry = _read_book(line)
                ts_recv, payload = time_of(entry.time), bytes(entry.raw)
            except UNREADABLE as error:
                note_bad_line(file, line, error)
                if not (ts_recv and line.endswith(b"\n")):
                    continue
                payload = line  # as a dead letter, which ends `live` until the next line
            yield Record(ts_recv, "frame", payload)


def _fills(files: list[InputFile], request: Request) -> Iterator[Item]:
    """A line has no arrival time, so a fill is dated by its block."""
    for file in files:
        yield Run("hyperliquid-node", file)
        ts_recv = 0
        for ts_block, fills in groupby(_timed_fills(file), itemgetter(0)):
            if ts_block is not None:
                ts_recv = ts_block
                yield fills_record(ts_recv, None, b"[%b]" % b",".join(line for _, line in fills))
            elif ts_recv:
                lost = TradeReport("down", "hole: a line of the file cannot be read")
                yield Record(ts_recv, "reference", lost.encode(), references.TRADE_STATUS)
        if ts_recv and not file.damage:
            yield Record(ts_recv, "tick")


def _timed_fills(file: InputFile) -> Iterator[tuple[int | None, bytes]]:
    """Each line with its block time, which is None if the line is unreadable."""
    for line in file.lines():
        try:
            yield time_of(str(_read_fill(line)[1].time)), line
        except UNREADABLE as error:
            note_bad_line(file, line, error)
            if line.endswith(b"\n"):
                yield None, line


BOOKS = Format(
    "Hyperliquid's archive of books (l2Book)",
    lambda line, _: all(key in line for key in (b'"ver_num"', b'"raw"', b'"l2Book"')),
    _books,
)
FILLS = Format(
    "Hyperliquid's archive of fills (node_fills)",
    lambda line, _: bool(re.match(rb'\s*\[\s*"0x\w+",\s*\{', line)) and b'"tid"' in line,
    _fills,
)
