"""Keeps text in a CSV file from being run by a spreadsheet, or by a terminal that shows the file."""

import re
from collections.abc import Iterable, Iterator

from depthline.runtime.console import printable

_FORMULA = re.compile(r"\s*[=+\-@]")
# A signed number or Hyperliquid's name for a spot market, such as @107. Neither can call anything.
_HARMLESS = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|-inf|-nan|-|@\d+")
_QUOTED = re.compile(r'"([^"]*(?:""[^"]*)*)"')


def as_text(cell: str) -> str:
    """`cell` with its control characters escaped, and after an apostrophe if it would be a formula."""
    cell = printable(cell)
    return f"'{cell}" if _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell) else cell


def csv_as_text(lines: Iterable[str]) -> Iterator[str]:
    """The rows of ClickHouse's CSV, in which every string is quoted, with `as_text` applied to each."""
    row, quotes = "", 0
    for line in lines:
        row, quotes = row + line, quotes + line.count('"')
        if quotes % 2 == 0:
            yield _QUOTED.sub(lambda cell: f'"{as_text(cell[1])}"', row)
            row = ""
