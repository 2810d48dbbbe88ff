"""Detects a CSV file that a spreadsheet has altered. Some signs show only in the file as a whole."""

import codecs
import re
from collections.abc import Iterator, Sequence

from depthline.records.times import SECOND, format_iso

from . import csv_rows
from .csv_rows import Layout, Row
from .files import InputFile

_SAMPLE_ROWS = 2000
"""A spreadsheet formats a whole column alike, so a sample is enough."""

_ROWS_PER_CLOCK_STEP = 10_000
"""A recorder's clock may be set back by under a second, but no more often than this."""

_MIN_ROUNDED_TIMES = 6
"""The chance that this many timestamps all end in 0 is one in a million."""

_GENERAL_WIDTHS = (11, 16)
"""The characters to which Excel cuts a fraction, and 15 digits with their point."""

_EXPONENT = re.compile(r"E[+-]\d\d")
_SCIENTIFIC = re.compile(r"-?\d([.,]\d+)?E[+-]\d{2,3}")
"""Recorders write an exponent with a small e."""
_DECORATED = re.compile(r"[,'\u2019 \xa0\u202f%$€£¥#(]")


class AlteredError(Exception):
    """None of the file can be trusted. The message is used as its `damage`."""

    def __init__(self, sign: str) -> None:
        super().__init__(f"it is not imported, since {sign}: import the file as it was downloaded")


def checked_rows(file: InputFile, layout: Layout, restarts: int = 0) -> Iterator[tuple[int, Row]]:
    """For a first pass, before anything is stored. Raises AlteredError, at the latest after the last row.

    `restarts` is how often the file's time may start again.
    """
    sample: list[Row] = []
    first_number = len(layout.texts)
    count = ts_last = steps_back = longest_step = ts_step = 0
    for count, (ts, row) in enumerate(csv_rows.rows(file, layout), 1):
        if _EXPONENT.search("".join(row)) or _DECORATED.search("".join(row[first_number:])):
            _require_plain(row, layout)
        if count <= _SAMPLE_ROWS:
            sample.append(row)
        if ts < ts_last:
            steps_back, ts_step = steps_back + 1, ts_step or ts_last
            longest_step = max(longest_step, ts_last - ts)
        ts_last = ts
        yield ts, row
    if steps_back > restarts and (longest_step > SECOND or steps_back * _ROWS_PER_CLOCK_STEP > count):
        raise AlteredError(
            f"its rows are out of order after {format_iso(ts_step)}, as when a spreadsheet sorts"
        )
    is_resaved = _is_resaved(file, sample)
    columns = dict(zip(layout.columns, zip(*sample, strict=True), strict=False))
    for name, cells in columns.items():
        if name == "local_timestamp" or (name == "timestamp" and is_resaved):
            _reject_rounded_times(name, cells, 1 if is_resaved else _MIN_ROUNDED_TIMES)
        elif name in layout.numbers:
            _reject_fixed_decimals(name, cells)
    if is_resaved:
        _reject_fixed_width([cell for row in sample for cell in row[first_number:]])


def _is_resaved(file: InputFile, sample: list[Row]) -> bool:
    """No recorder writes a byte order mark, CRLF or TRUE."""
    header = next(file.lines(), b"")
    has_capitals = any("TRUE" in row[2:] for row in sample)  # the first two cells may be names
    return header.startswith(codecs.BOM_UTF8) or header.endswith(b"\r\n") or has_capitals


def _require_plain(row: Row, layout: Layout) -> None:
    for name, cell in zip(layout.columns, row, strict=True):
        if _SCIENTIFIC.fullmatch(cell) or (name in layout.numbers and _DECORATED.search(cell)):
            raise AlteredError(f"{name} {cell!r:.60} is in a spreadsheet's format, and may be rounded")


def _reject_rounded_times(name: str, times: Sequence[str], enough: int) -> None:
    """Detects timestamps rounded from 16 digits to 15. A coarse clock would leave more than one zero."""
    if all(time.endswith("0") for time in times):
        rounded = {time for time in times if not time.endswith("00")}
        if len(rounded) >= enough:
            raise AlteredError(
                f"every {name} ends in 0, such as {min(rounded)}, as when a spreadsheet rounds to 15 digits"
            )


def _reject_fixed_decimals(name: str, cells: Sequence[str]) -> None:
    """Detects a fixed number of decimals. Recorders never pad with zeros, except to write 1 as 1.0."""
    numbers = set(filter(None, cells))
    decimals = {len(number.partition(".")[2]) for number in numbers}
    padded = [number for number in numbers if number.endswith("0") and "e" not in number]
    if padded and len(decimals) == 1 and (places := decimals.pop()) > 1:
        raise AlteredError(
            f"every {name} has {places} decimals, such as {min(padded):.60}, "
            "so a spreadsheet's format may have rounded it"
        )


def _reject_fixed_width(cells: Sequence[str]) -> None:
    widest = max((cell.lstrip("-") for cell in cells if "." in cell), key=len, default="")
    if len(widest) in _GENERAL_WIDTHS:
        raise AlteredError(
            f"no number is longer than {widest}, so a spreadsheet may have rounded them to that width"
        )
