"""Hyperliquid's `meta`, `spotMeta` and `outcomeMeta`, as instruments."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from depthline.config.limits import DECIMALS
from depthline.kafka import topics
from depthline.records.record import Record

from ..books.outbox import Outbox
from ..books.rows import text, whole
from .base import read_json

Instrument = tuple[str, dict[str, Any]]

_UNSAID = {"base": None, "quote": None, "tick_size": None, "lot_size": None, "is_active": True}


def publish(record: Record, out: Outbox) -> None:
    reply = read_json(record.payload)
    read = _outcomes if "outcomes" in reply else _spot_pairs if "tokens" in reply else _perps
    for symbol, fields in read(reply):
        out.send(topics.INSTRUMENTS, text(symbol), _UNSAID | fields)


def _perps(reply: dict[str, Any]) -> Iterator[Instrument]:
    for perp in reply["universe"]:
        name = text(perp["name"])
        fields = {"kind": "perp", "name": name, "base": name.rpartition(":")[2], "lot_size": _lot_size(perp)}
        yield name, fields | {"is_active": not perp.get("isDelisted")}


def _spot_pairs(reply: dict[str, Any]) -> Iterator[Instrument]:
    # Indexes have holes, and two tokens can share a name.
    tokens = {token["index"]: token for token in reply["tokens"]}
    for pair in reply["universe"]:
        base, quote = (tokens.get(index) for index in pair["tokens"])
        if base and quote:
            assets = {"base": text(base["name"]), "quote": text(quote["name"])}
            name = "/".join(assets.values())
            yield pair["name"], {"kind": "spot", "name": name, "lot_size": _lot_size(base), **assets}
        else:
            yield pair["name"], {"kind": "spot", "name": text(pair["name"])}


def _outcomes(reply: dict[str, Any]) -> Iterator[Instrument]:
    for outcome in reply["outcomes"]:
        for side, spec in enumerate(outcome["sideSpecs"]):
            name = f"{outcome['name']!s:.200}: {spec['name']!s:.50}"
            yield f"#{10 * whole(outcome['outcome']) + side}", {"kind": "outcome", "name": name}


def _lot_size(asset: dict[str, Any]) -> Decimal:
    return Decimal(1).scaleb(-whole(asset["szDecimals"], DECIMALS + 1))
