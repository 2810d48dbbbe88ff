"""Imports what the archive has of a range of time, a file at a time, and records each complete file."""

import dataclasses
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

from depthline.config.settings import ClickHouseSettings
from depthline.producers.importers import registry
from depthline.producers.importers.archive_layout import DAY
from depthline.producers.importers.base import Request
from depthline.producers.importers.files import InputFile
from depthline.producers.importers.s3 import Location
from depthline.query import database
from depthline.records.times import format_iso
from depthline.runtime.console import progress_bar, say
from depthline.runtime.errors import DepthlineError

from . import backfill_gaps, backfill_ledger, runs
from .backfill_downloads import fetch_each
from .backfill_plan import Download, Plan, size_text
from .paths import describe_damage
from .store import Store, open_store
from .summary import Summary

_FAILURES_IN_A_ROW = 10
"""After this many downloads have failed, the connection is presumed lost."""


def preview(plan: Plan, feed: str, settings: ClickHouseSettings | None) -> None:
    """Changes nothing. `settings` is None if there is no database yet."""
    stored = set()
    if settings:
        with database.connect(settings, use_database=False) as client, database.described_errors():
            stored = backfill_ledger.read(client, settings.database, feed)
    for line in (*plan.describe_downloads(plan.downloads(stored)), *plan.describe_holes()):
        say(line)


def run(
    archive: Location,
    plan: Plan,
    request: Request,
    settings: ClickHouseSettings,
    *,
    replace: bool,
    again: bool,
) -> None:
    """Raises DepthlineError: for a file that failed, once all the rest has been loaded."""
    feed = request.feed
    with open_store(settings, replace=replace) as store:
        if again:
            backfill_ledger.forget(store.client, feed, [e for due in plan.downloads(()) for e in due.entries])
        downloads = plan.downloads(backfill_ledger.read(store.client, settings.database, feed))
        for line in plan.describe_downloads(downloads):
            say(line)
        backfill_gaps.unmark(store.client, settings, feed, plan.files)
        backfill_gaps.mark(store, feed, plan.holes)
        summary = Summary(request._replace(symbols=frozenset().union(*(each.symbols for each in downloads))))
        failed = _load(archive, downloads, request, store, summary)
    for line in (*summary.lines(), *plan.describe_holes()):
        say(line)
    if failed:
        raise DepthlineError(f"{describe_damage(failed)}. Run the same command again to resume")
    if not plan.files:
        raise DepthlineError("nothing was imported: the archive has no file for that time")


def _load(
    archive: Location, downloads: Sequence[Download], request: Request, store: Store, summary: Summary
) -> list[InputFile]:
    """Returns the files that were not completely stored."""
    failed, failures_in_a_row = [], 0
    with (
        closing(fetch_each(archive, [each.file.key for each in downloads])) as files,
        _progress(downloads) as on_file_done,
    ):
        for download, file in zip(downloads, files, strict=True):
            failures_in_a_row = failures_in_a_row + 1 if file.damage else 0
            if failures_in_a_row == _FAILURES_IN_A_ROW:
                raise DepthlineError(
                    f"stopped, since {failures_in_a_row} downloads in a row failed. The last was "
                    f"{file.name}: {file.damage}. Run the same command again to resume"
                )
            if not file.damage:
                _import(file, download, request, store, summary)
            if file.damage:
                failed.append(dataclasses.replace(file, filesystem=None))  # without its content
            on_file_done()
    return failed


def _import(file: InputFile, download: Download, request: Request, store: Store, summary: Summary) -> None:
    if not (file.first_line() or file.damage):
        request.warn(f"{file.name} is empty")
        return
    own = request._replace(symbols=download.symbols)
    runs.load(registry.read([file], own), own, store, summary)
    if not file.damage:
        backfill_ledger.record(store.client, request.feed, download.entries)


@contextmanager
def _progress(downloads: Sequence[Download]) -> Iterator[Callable[[], None]]:
    """A bar on a terminal, and elsewhere a line for each day."""
    total, count, size = sum(each.file.size for each in downloads), 0, 0

    def on_file_done() -> None:
        nonlocal count, size
        file = downloads[count].file
        count, size = count + 1, size + file.size
        on_progress(size)
        is_last_of_day = count == len(downloads) or downloads[count].file.start // DAY > file.start // DAY
        if is_last_of_day and not sys.stderr.isatty():
            done = f"{size_text(size)} of {size_text(total)} ({size / total:.0%})"
            print(f"{format_iso(file.start)[:10]}: {done}", file=sys.stderr, flush=True)

    with progress_bar("Backfilling", total) as on_progress:
        yield on_file_done
