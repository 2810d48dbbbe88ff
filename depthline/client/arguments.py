"""Reads the arguments that the client's functions share. Each function raises DepthlineError."""

from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from numbers import Real

from depthline.records import times
from depthline.runtime.arguments import require
from depthline.runtime.errors import DepthlineError


def parse_names(name: str, value: Iterable[str], advice_if_empty: str) -> frozenset[str]:
    """One name, or several."""
    listed = [value] if isinstance(value, str | bytes) else [*value]
    if not listed:
        raise DepthlineError(f"{name} is empty: {advice_if_empty}")
    for each in listed:
        require(f"each of {name}", each, str, "a string")
    return frozenset(listed)


def parse_seconds(name: str, value: float | timedelta, *, may_be_zero: bool = False) -> float:
    require(name, value, Real | Decimal | timedelta, "seconds or a timedelta")
    seconds = value.total_seconds() if isinstance(value, timedelta) else float(value)
    if not (0 < seconds < float("inf") or (may_be_zero and seconds == 0)):
        raise DepthlineError(
            f"{name} must be {'0 or more' if may_be_zero else 'above 0'} and finite, not {value}"
        )
    return seconds


def parse_time(name: str, value: str | date | int | None) -> int | None:
    """In ns."""
    try:
        return None if value is None else times.parse(str(value))
    except DepthlineError as error:
        raise DepthlineError(f"{name}: {error}") from None
