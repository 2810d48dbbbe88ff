"""Reads the rows of a CSV file: UTF-8 with commas, and a header that names the columns in any order."""

import codecs
import csv
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import NamedTuple

from .base import UNREADABLE
from .files import InputFile

Row = tuple[str, ...]
"""The cells of a layout's `texts`, and then those of its `numbers`."""

_AROUND_NAME = '\ufeff" \t\r\n'


class Layout(NamedTuple):
    texts: tuple[str, ...]
    numbers: tuple[str, ...]
    time_of: Callable[[Row], int]
    """A row's arrival time in ns. Raises any of UNREADABLE for an invalid row."""

    @property
    def columns(self) -> tuple[str, ...]:
        return self.texts + self.numbers

    def fits(self, first_line: bytes) -> bool:
        return set(self.columns) <= set(_names(first_line))


def rows(file: InputFile, layout: Layout) -> Iterator[tuple[int, Row]]:
    """Each row with its time. Stops at the first truncated or unreadable row, and sets `damage`."""
    lines = _whole_lines(file)
    header = _names(next(lines, b""))
    reader = csv.reader(map(bytes.decode, lines), skipinitialspace=True, strict=True)
    try:
        if unclear := [name for name in layout.columns if header.count(name) != 1]:
            file.damage = file.damage or f"its header does not have exactly one column {unclear[0]}"
            return
        pick, width = itemgetter(*map(header.index, layout.columns)), len(header)
        for padded in reader:
            if not any(cells := [*map(str.strip, padded)]):
                continue
            if len(cells) < width or any(cells[width:]):
                raise ValueError(f"it has {len(cells)} cells, and the header has {width}")
            row = pick(cells)
            yield layout.time_of(row), row
    except UnicodeDecodeError:
        file.damage = f"from row {reader.line_num + 2:,} on it is not imported: that row is not UTF-8"
    except (csv.Error, *UNREADABLE) as error:
        file.damage = f"from row {reader.line_num + 1:,} on it is not imported: {error!s:.300}"


def hint(head: bytes) -> str:
    """Why a file that a spreadsheet has saved fits no layout, given its first lines."""
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "it is in UTF-16, and must be in UTF-8"
    for number, line in enumerate(head.lower().split(b"\n")):
        if b"local_timestamp" not in line and b"impact_bid_px" not in line:
            continue
        if b"\r" in line.rstrip():
            return "its lines end in CR, and must end in LF or CRLF"
        for name, separator in {"semicolons": b";", "tabs": b"\t", "bars": b"|"}.items():
            if separator in line:
                return f"it has {name} between its cells, and must have commas (and decimal points)"
        if number and line.count(b",") > 3:
            return "its header is not on the first line: delete what is above it"
    return ""


def _names(line: bytes) -> list[str]:
    names = [name.strip(_AROUND_NAME).lower() for name in line.decode(errors="replace").split(",")]
    while names and not names[-1]:
        names.pop()
    return names


def _whole_lines(file: InputFile) -> Iterator[bytes]:
    """Skips a last line with no line end, unless the file is compressed: a truncated number still parses."""
    for line in file.lines():
        if line.endswith(b"\n") or file.is_compressed:
            yield line
        else:
            file.damage = "its last row has no line end, so it may be cut short: if it is complete, add one"
