"""A `merged` feed's settings. Each of its legs runs as a feed of its own type, on the same partitions."""

from collections.abc import Mapping
from typing import Any, Literal

from msgspec.structs import fields

from depthline.config.parser import convert
from depthline.config.settings import FEED_NAME, Positive, Table
from depthline.records.record import BOOK_LEG_TYPES, LEG_TYPES
from depthline.runtime.errors import DepthlineError, suggestion

from .registry import FEEDS, feed_settings
from .settings import FeedSettings

SHARED = ("symbols", "connections")
"""They decide which partition carries a book, so no leg can have its own."""

_MAX_LEGS = 8
_SINGLE_BOOK_TYPE = "quicknode-l4-book"


class MergedSettings(Table, frozen=True, kw_only=True):
    """Omits `legs`, whose secrets only their own producers need."""

    type: Literal["merged"]
    symbols: list[str] = []  # noqa: RUF012
    connections: Positive | None = None
    confirm: bool = False


def parse(name: str, table: Mapping[str, object]) -> tuple[MergedSettings, dict[str, dict[str, Any]]]:
    """The feed's own settings, and each leg's table with those that they share. Raises DepthlineError."""
    where = f"feeds.{name}"
    settings = convert({key: value for key, value in table.items() if key != "legs"}, MergedSettings, where)
    legs = table.get("legs", {})
    if not isinstance(legs, dict) or not all(isinstance(leg, dict) for leg in legs.values()):
        raise DepthlineError(f"{where}.legs: give each leg a table with its name, such as [{where}.legs.qn]")
    for leg, own in legs.items():
        _check_leg(f"{where}.legs.{leg}", leg, own, where)
    types = [own["type"] for own in legs.values()]
    if sum(kind in BOOK_LEG_TYPES for kind in types) < 2:
        raise DepthlineError(f"{where} needs at least two legs of the types {', '.join(BOOK_LEG_TYPES)}")
    if len(legs) > _MAX_LEGS or types.count("hyperliquid") > 1:
        raise DepthlineError(f"{where} can have up to {_MAX_LEGS} legs, and only one of type hyperliquid")
    if not settings.symbols and (need_symbols := {_SINGLE_BOOK_TYPE, "hyperliquid"}.intersection(types)):
        raise DepthlineError(
            f"{where}.symbols is missing: a {min(need_symbols)} leg cannot follow all markets"
        )

    connections = len(settings.symbols) if _SINGLE_BOOK_TYPE in types else settings.connections or 1
    if settings.connections not in (None, connections):
        raise DepthlineError(
            f"{where}.connections: with a {_SINGLE_BOOK_TYPE} leg each symbol has its own connection; "
            "remove this setting"
        )
    shared = {"symbols": table.get("symbols", []), "connections": connections}
    return settings, {leg: own | _accepted(shared, own["type"]) for leg, own in legs.items()}


def leg_settings(name: str, leg: str, table: Mapping[str, object]) -> FeedSettings:
    """Validate a leg's table as returned by `parse`. Raises DepthlineError."""
    return feed_settings(f"{name}.legs.{leg}", table)


def _check_leg(where: str, leg: str, table: Mapping[str, object], feed: str) -> None:
    if not FEED_NAME.fullmatch(leg):
        raise DepthlineError(f"{where}: a leg's name is up to 63 letters, digits, - and _")
    if "type" not in table:
        raise DepthlineError(f"{where}.type is missing: choose from {', '.join(LEG_TYPES)}")
    if (kind := table["type"]) not in LEG_TYPES:
        raise DepthlineError(f"{where}.type: {kind!r} cannot be merged. {suggestion(str(kind), LEG_TYPES)}")
    for key in (*SHARED, "confirm"):
        if key in table:
            raise DepthlineError(f"{where}.{key} is the same for every leg: move it under [{feed}]")


def _accepted(shared: dict[str, object], feed_type: str) -> dict[str, object]:
    names = {field.name for field in fields(FEEDS[feed_type].Settings)}
    return {key: value for key, value in shared.items() if key in names}
