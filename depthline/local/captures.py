"""Several capture files, read as one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from depthline.records import capture
from depthline.records.record import Record, Source
from depthline.runtime.console import progress_bar


class Captures:
    """Each is read as far as it is whole. `damage` then names the lines where they were not."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.damage: list[str] = []
        self.count = 0
        self._paths = sorted(paths, key=_first_time)

    def __iter__(self) -> Iterator[tuple[Source, Record]]:
        self.damage, self.count = [], 0
        for path in self._paths:
            with progress_bar(f"Reading {path.name}", path.stat().st_size) as on_progress:
                try:
                    for line in capture.read(path, on_progress):
                        self.count += 1
                        yield line
                except capture.BrokenCapture as error:
                    self.damage.append(str(error))


def _first_time(path: Path) -> int:
    """A stream drops a record older than its last, so the order in which files are named must not matter."""
    with suppress(capture.BrokenCapture):
        for _, record in capture.read(path):
            return record.ts_recv
    return 0
