"""The types into which venues' values are decoded, and the errors that mean bad input."""

from collections.abc import Callable
from decimal import Decimal
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta

from depthline.config.limits import JSON_VALUES, TEXT_CHARACTERS
from depthline.records import numbers

from ._engine import InvalidInput, without_float_tail

T = TypeVar("T")
R = TypeVar("R")

BAD_INPUT = (InvalidInput, msgspec.DecodeError, UnicodeError, RecursionError)
"""The exceptions that bad input can raise. Any other is a bug in Depthline."""

MILLISECOND = 10**6

Uint = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Count = Annotated[int, Meta(ge=0, lt=2**32)]
Milliseconds = Annotated[int, Meta(ge=0, lt=2**63 // MILLISECOND)]
Text = Annotated[str, Meta(max_length=TEXT_CHARACTERS)]
Number = Any
"""A price or size as the venue sent it. `Levels` and `parse_decimal` validate it."""

NULL = msgspec.Raw(b"null")
"""The default for a part of a message that is decoded later."""


def json_reader(kind: type[T]) -> Callable[[bytes | str | msgspec.Raw], T]:
    """Integers may be in quotes. A bare Number with a fraction stays text, so it is never rounded."""
    return msgspec.json.Decoder(kind, strict=False, float_hook=str).decode


def require_few_values(json: bytes) -> None:
    """Raises InvalidInput, before anything is decoded. Punctuation within strings counts too."""
    if sum(map(json.count, (b",", b"[", b"{"))) > JSON_VALUES:
        raise InvalidInput(f"over the limit of {JSON_VALUES} JSON values in a message")


def parse_decimal(value: Number) -> Decimal:
    """Raises InvalidInput rather than round."""
    try:
        return numbers.to_decimal(numbers.parse(value))
    except ValueError as error:
        raise InvalidInput(str(error)) from None


def parse_signed(value: Number) -> Decimal:
    """For fees, profits, positions and rates. Raises InvalidInput."""
    if type(value) in (str, int) and (text := str(value)).startswith("-"):
        return (magnitude := parse_decimal(text[1:])) and magnitude.copy_negate()
    return parse_decimal(value)


def parse_node_size(value: Number) -> Decimal:
    """Parses a size as the order-level books do, so that the two agree. Raises InvalidInput."""
    return parse_decimal(without_float_tail(value) if type(value) is str else value)


def optional(parse: Callable[[T], R], value: T | None) -> R | None:
    return None if value is None else parse(value)


def require_text(value: str) -> str:
    """Raises InvalidInput if it is over the limit."""
    if len(value) > TEXT_CHARACTERS:
        raise InvalidInput(f"{value!r:.60}... is over the limit of {TEXT_CHARACTERS} characters")
    return value
