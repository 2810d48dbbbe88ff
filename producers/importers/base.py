"""The importer interface, and helpers that importers share."""

from collections.abc import Callable, Iterator
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from depthline.records import times
from depthline.records.record import Record
from depthline.runtime.errors import DepthlineError

from .files import InputFile

IsoTime = Annotated[str, Meta(pattern=r"^\d{4}-\d\d-\d\dT")]

UNREADABLE = (ValueError, DepthlineError)
"""What decoding a line and parsing its time can raise."""


class Run(Struct):
    """Starts a run: the records that follow it are decoded from no state.

    A run's records depend on its own files alone, so that importing them again gives the same rows.
    """

    type: str
    """The decoder's name."""
    file: InputFile
    venue: str = ""
    """Overrides the decoder's venue."""


Item = Run | Record
"""A record needs no connection or number. Times may repeat: they are then spaced 2 ns apart."""


class Request(NamedTuple):
    feed: str
    symbols: frozenset[str] | None
    """None for all. Decoders drop any other, so an importer need not."""
    warn: Callable[[str], None]


class Format(NamedTuple):
    name: str
    matches: Callable[[bytes, InputFile], bool]
    """Takes a file's first line."""
    read: Callable[[list[InputFile], Request], Iterator[Item]]
    """Takes all the files that match. It sets the `damage` of a bad one, and continues with the next.

    It may raise DepthlineError when called, before anything is loaded.
    """


def time_of(text: IsoTime) -> int:
    """Raises DepthlineError."""
    return times.parse(text, now=0)


def note_bad_line(file: InputFile, line: bytes, error: Exception) -> None:
    cause = (
        f"a line cannot be read ({error!s:.200})" if line.endswith(b"\n") else "its last line is cut short"
    )
    file.damage = file.damage or cause
