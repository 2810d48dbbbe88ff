"""Hyperliquid's `meta`, `spotMeta` and `outcomeMeta`, as instruments."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Any

from msgspec import Meta, Raw, Struct

from depthline.config.limits import DECIMALS
from depthline.kafka import topics
from depthline.records.record import Record

from ..fields import Text, Uint, json_reader
from ..outbox import Outbox

Instrument = tuple[str, dict[str, Any]]

_DEFAULTS = {"base": None, "quote": None, "tick_size": None, "lot_size": None, "is_active": True}


class _Asset(Struct, rename="camel"):
    name: Text
    sz_decimals: Annotated[int, Meta(ge=0, le=DECIMALS)]
    is_delisted: Any = False

    @property
    def lot_size(self) -> Decimal:
        return Decimal(1).scaleb(-self.sz_decimals)


class _Token(Struct):
    index: int
    name: Text


class _Pair(Struct):
    name: Text
    tokens: tuple[int, int]


class _SideSpec(Struct):
    name: str


class _Outcome(Struct, rename="camel"):
    outcome: Uint
    name: str
    side_specs: list[_SideSpec]


class _Markets(Struct):
    universe: list[Raw]
    tokens: list[Raw] | None = None


class _Outcomes(Struct):
    outcomes: list[Raw] | None = None


_read_markets, _read_outcomes, _read_outcome = (
    json_reader(_Markets),
    json_reader(_Outcomes),
    json_reader(_Outcome),
)
_read_asset, _read_token, _read_pair = json_reader(_Asset), json_reader(_Token), json_reader(_Pair)


def publish(record: Record, out: Outbox) -> None:
    """Raises any of BAD_INPUT at the first market that is unreadable."""
    for symbol, fields in _instruments(record.payload):
        out.send(topics.INSTRUMENTS, symbol, _DEFAULTS | fields)


def _instruments(payload: bytes) -> Iterator[Instrument]:
    if (outcomes := _read_outcomes(payload).outcomes) is not None:
        return _outcomes(outcomes)
    markets = _read_markets(payload)
    return (
        _perps(markets.universe) if markets.tokens is None else _spot_pairs(markets.universe, markets.tokens)
    )


def _perps(universe: list[Raw]) -> Iterator[Instrument]:
    for perp in map(_read_asset, universe):
        fields = {"kind": "perp", "name": perp.name, "base": perp.name.rpartition(":")[2]}
        yield perp.name, fields | {"lot_size": perp.lot_size, "is_active": not perp.is_delisted}


def _spot_pairs(universe: list[Raw], tokens: list[Raw]) -> Iterator[Instrument]:
    # Indexes have holes, and two tokens can share a name.
    by_index = {_read_token(token).index: token for token in tokens}
    for pair in map(_read_pair, universe):
        if all(index in by_index for index in pair.tokens):
            base, quote = _read_asset(by_index[pair.tokens[0]]), _read_token(by_index[pair.tokens[1]])
            fields = {
                "kind": "spot",
                "name": f"{base.name}/{quote.name}",
                "base": base.name,
                "quote": quote.name,
            }
            yield pair.name, fields | {"lot_size": base.lot_size}
        else:
            yield pair.name, {"kind": "spot", "name": pair.name}


def _outcomes(outcomes: list[Raw]) -> Iterator[Instrument]:
    for outcome in map(_read_outcome, outcomes):
        for side, spec in enumerate(outcome.side_specs):
            name = f"{outcome.name:.200}: {spec.name:.50}"
            yield f"#{10 * outcome.outcome + side}", {"kind": "outcome", "name": name}
