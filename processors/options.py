"""The settings that affect output. They travel in each `open` record, so a replay needs no config."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from depthline.config.limits import BOOKS_PER_STREAM, TEXT_CHARACTERS

Symbol = Annotated[str, Meta(min_length=1, max_length=TEXT_CHARACTERS)]


class Options(Struct, frozen=True):
    symbols: Annotated[frozenset[Symbol], Meta(max_length=BOOKS_PER_STREAM)] | None = None
    quiet_check_seconds: Annotated[float, Meta(ge=0, le=10**9)] = 60
    audit_seconds: Annotated[float, Meta(ge=0, le=10**9)] = 0
    level: Annotated[int, Meta(gt=0, lt=2**31)] = 1000
    continuity: Literal["contiguous", "unchecked"] = "contiguous"
    beyond_level: Literal["keep", "drop"] = "keep"
    fast: bool = False
    market: Literal["perps", "spot"] = "perps"
    account: Annotated[str, Meta(pattern=r"^(0[xX][0-9a-fA-F]{1,64})?$")] = ""
    confirm: bool = False
    statuses: bool = False
    imported: bool = False
    """The records come from a file, so no snapshot or check can be requested."""
    venue: Annotated[str, Meta(max_length=TEXT_CHARACTERS)] = ""
    """Overrides the decoder's venue, for a file that names its own."""


class Siblings(Struct, frozen=True):
    """The part of an `open` record that only its own processing needs. See `records.retirement`."""

    other_symbols: frozenset[str] | None = None
    """None if the producer did not send it. No book is then retired."""
    legs: list[str] = []
    """All of a merged feed's legs. Any other leg has been removed."""
