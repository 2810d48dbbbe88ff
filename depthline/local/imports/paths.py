"""Imports the files that the user names."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence

from depthline.config.settings import ClickHouseSettings
from depthline.producers.importers import registry
from depthline.producers.importers.base import Item, Request
from depthline.producers.importers.files import InputFile, find
from depthline.runtime.console import progress_bar
from depthline.runtime.errors import DepthlineError

from . import runs
from .store import open_store
from .summary import Summary

_FILES_NAMED = 10


def run(
    locations: Sequence[str],
    request: Request,
    settings: ClickHouseSettings,
    say: Callable[[str], None],
    *,
    replace: bool,
) -> None:
    """Raises DepthlineError: for a damaged or unknown file, once all the rest has been loaded."""
    files = list({file.path: file for location in locations for file in find(location)}.values())
    items, summary = registry.read(files, request), Summary(request)
    with open_store(settings, replace=replace) as store:
        runs.load(with_progress(items, files, "Importing"), request, store, summary)
    for line in summary.lines():
        say(line)
    if problems := describe_damage(files):
        raise DepthlineError(problems)
    if summary.is_empty:
        raise DepthlineError("nothing was imported: the files contain no books, trades or statistics")


def with_progress(items: Iterable[Item], files: Sequence[InputFile], description: str) -> Iterator[Item]:
    with progress_bar(description, sum(file.size for file in files)) as on_progress:
        due = 0.0
        for item in items:
            if (now := time.monotonic()) > due:
                on_progress(sum(file.position for file in files))
                due = now + 0.25
            yield item


def describe_damage(files: Iterable[InputFile]) -> str:
    damaged = [file for file in files if file.damage]
    sentences = [f"{file.name}: {file.damage}" for file in damaged[:_FILES_NAMED]]
    if len(damaged) > _FILES_NAMED:
        sentences.append(f"{len(damaged) - _FILES_NAMED:,} more files were not imported completely")
    if any(file.damage == registry.UNKNOWN for file in damaged):
        sentences.append(f"The known formats are: {'; '.join(each.name for each in registry.FORMATS)}")
    return ". ".join(sentences)
