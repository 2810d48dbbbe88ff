"""Several capture files, read as one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from depthline.records import capture
from depthline.records.record import Record, Source
from depthline.runtime.console import progress_bar


class Captures:
    """Iterates over the records of each file, oldest file first.

    A corrupt file is read up to its first bad line, which `damage` then describes. `count` is the records
    read.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self.errors: list[str] = []
        self.count = 0
        self._paths = sorted(paths, key=_first_ts_recv)

    def __iter__(self) -> Iterator[tuple[Source, Record]]:
        self.errors, self.count = [], 0
        for path in self._paths:
            with progress_bar(f"Reading {path.name}", path.stat().st_size) as on_progress:
                try:
                    for line in capture.read(path, on_progress):
                        self.count += 1
                        yield line
                except capture.BrokenCapture as error:
                    self.errors.append(str(error))


def _first_ts_recv(path: Path) -> int:
    """The sort key of a file.

    A stream drops a record older than its last, so files are read in time order.
    """
    with suppress(capture.BrokenCapture):
        for _, record in capture.read(path):
            return record.ts_recv
    return 0
