"""The formats that can be imported."""

from collections.abc import Iterable, Iterator
from itertools import chain

from . import archive, asset_contexts, csv_rows, node_books, node_fills, tardis
from .base import Format, Item, Request
from .files import InputFile

FORMATS = (
    archive.BOOKS,
    archive.FILLS,
    asset_contexts.FORMAT,
    node_books.FORMAT,
    node_fills.FORMAT,
    tardis.FORMAT,
)

UNKNOWN = "its format is not known"


def read(files: Iterable[InputFile], request: Request) -> Iterator[Item]:
    """The records of every file whose format is known. Any other gets its `damage`.

    Raises DepthlineError, when called, for files that cannot be imported without others.
    """
    by_format: dict[Format, list[InputFile]] = {}
    for file in files:
        first_line = file.first_line()
        if known := next((each for each in FORMATS if each.matches(first_line, file)), None):
            by_format.setdefault(known, []).append(file)
        elif not file.size or not (file.head() or file.damage):
            request.warn(f"{file.name} is empty")
        else:
            file.damage = file.damage or _hint(first_line) or csv_rows.hint(file.head()) or UNKNOWN
        file.position = 0
    return chain.from_iterable([known.read(matching, request) for known, matching in by_format.items()])


def _hint(first_line: bytes) -> str:
    if b'"raw_book_diff"' in first_line:
        return "its diffs have no block: run the node with --batch-by-block or --stream-with-block-info"
    if b'"ts_recv"' in first_line or b'"capture"' in first_line:
        return "it is a capture, for `depthline replay`"
    return ""
