"""Which files Hyperliquid's archive has for a range of time.

A symbol is only ever compared with the names in a listing, so none can change the path of a request.
"""

import re
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from typing import NamedTuple

from pyarrow import fs

from depthline.records.times import SECOND
from depthline.runtime.errors import DepthlineError

from .s3 import Location

PUBLIC_COPY = "s3://aws-public-blockchain/v1.1/hyperliquid/mainnet?region=us-east-2&anonymous=true"

HOUR = 3600 * SECOND
DAY = 24 * HOUR

_LISTINGS_AT_ONCE = 8
_DAY_NAME = r"(?P<day>20\d\d[01]\d[0-3]\d)"
_HOUR_NAME = r"(?P<hour>1?\d|2[0-3])"


class Kind(NamedTuple):
    name: str
    folders: tuple[str, ...]
    """Each has a folder or a file for each day."""
    key: re.Pattern[str]
    """Matches a file's path below one of those folders."""
    span: int
    """The time that one file covers."""


BOOKS = Kind(
    "books", ("market_data",), re.compile(rf"{_DAY_NAME}/{_HOUR_NAME}/l2Book/(?P<symbol>.+)\.lz4"), HOUR
)
TRADES = Kind(
    "trades",
    ("node_fills/hourly", "node_fills_by_block/hourly"),
    re.compile(rf"{_DAY_NAME}/{_HOUR_NAME}\.lz4"),
    HOUR,
)
STATISTICS = Kind("statistics", ("asset_ctxs",), re.compile(rf"{_DAY_NAME}\.csv\.lz4"), DAY)
KINDS = (BOOKS, TRADES, STATISTICS)


class ArchiveFile(NamedTuple):
    kind: Kind
    key: str
    """Below the archive's root."""
    size: int
    start: int
    symbol: str | None
    """None if it has every coin."""


class Listing(NamedTuple):
    """What the archive has of one kind of file."""

    files: list[ArchiveFile]
    """The files for the requested symbols and time."""
    reach: tuple[int, int] | None
    """From the start of the archive's first day to the end of its newest file. None if it has no file."""
    symbols: set[str]
    """The symbols that have their own file in the requested days, or in the newest day."""


class Archive:
    """Its methods block, and raise DepthlineError."""

    def __init__(self, location: Location) -> None:
        self.location = location
        try:
            entries = location.filesystem.get_file_info(fs.FileSelector(location.path))
        except OSError as error:
            raise self._unreadable(error) from None
        folders = [folder.partition("/")[0] for kind in KINDS for folder in kind.folders]
        if not any(entry.base_name in folders for entry in entries):
            raise DepthlineError(f"{location.name} is not the archive: it has none of {', '.join(folders)}")

    def find(self, kind: Kind, symbols: Collection[str], start: int, end: int) -> Listing:
        """List the matching files. Makes one request per day, or per 1,000 files in a day."""
        days = [day for folder in kind.folders for day in self._days(folder)]
        first, newest = min((day for day, *_ in days), default=0), max((day for day, *_ in days), default=0)
        wanted = [(folder, entry) for day, folder, entry in days if start - DAY < day < end or day == newest]
        files, reached, names = [], newest, set()
        with ThreadPoolExecutor(_LISTINGS_AT_ONCE) as threads:
            for found in threads.map(lambda day: [*self._files(kind, *day)], wanted):
                for file in found:
                    reached = max(reached, file.start + kind.span)
                    names.update([file.symbol] if file.symbol else [])
                    if start - kind.span < file.start < end and file.symbol in (None, *symbols):
                        files.append(file)
        return Listing(files, (first, reached) if days else None, names)

    def _days(self, folder: str) -> Iterator[tuple[int, str, fs.FileInfo]]:
        for entry in self._list(f"{self.location.path}/{folder}", recursive=False):
            if (name := re.match(_DAY_NAME, entry.base_name)) and (day := _start_of(name["day"])):
                yield day, folder, entry

    def _files(self, kind: Kind, folder: str, day: fs.FileInfo) -> Iterator[ArchiveFile]:
        for entry in [day] if day.is_file else self._list(day.path, recursive=True):
            below = day.base_name + entry.path.removeprefix(day.path)
            if entry.size and (key := kind.key.fullmatch(below)):
                parts = key.groupdict()
                start = _start_of(parts["day"]) + int(parts.get("hour", 0)) * HOUR
                yield ArchiveFile(kind, f"{folder}/{below}", entry.size, start, parts.get("symbol"))

    def _list(self, path: str, *, recursive: bool) -> list[fs.FileInfo]:
        try:
            selector = fs.FileSelector(path, allow_not_found=True, recursive=recursive)
            return [*self.location.filesystem.get_file_info(selector)]
        except OSError as error:
            raise self._unreadable(error) from None

    def _unreadable(self, error: OSError) -> DepthlineError:
        return DepthlineError(f"cannot list {self.location.name}: {self.location.explain(error)}")


def _start_of(day: str) -> int:
    """0 if there is no such day."""
    try:
        return int(datetime.strptime(day, "%Y%m%d").replace(tzinfo=UTC).timestamp()) * SECOND
    except ValueError:
        return 0
