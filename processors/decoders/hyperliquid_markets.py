"""Hyperliquid's `meta`, `spotMeta` and `outcomeMeta`, as instruments."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Any

from msgspec import Meta, Raw, Struct

from depthline.config.limits import DECIMALS
from depthline.records.record import Record

from ..fields import Text, Uint, json_reader
from ..outbox import Outbox
from . import instruments
from .instruments import Instrument, Listings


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
    description: str | None = None
    quote_token: Text | int | None = None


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


def publish(record: Record, out: Outbox, listings: Listings) -> None:
    """Raises any of BAD_INPUT at the first market that is unreadable."""
    if (outcomes := _read_outcomes(record.payload).outcomes) is not None:
        kind, listed = "outcome", _outcomes(outcomes)
    elif (markets := _read_markets(record.payload)).tokens is not None:
        kind, listed = "spot", _spot_pairs(markets.universe, markets.tokens)
    else:
        kind, listed = "perp", _perps(markets.universe)
    instruments.publish(out, f"{kind} {record.symbol}", listed, listings)


def _perps(universe: list[Raw]) -> Iterator[Instrument]:
    for perp in map(_read_asset, universe):
        base, is_active = perp.name.rpartition(":")[2], not perp.is_delisted
        yield Instrument(perp.name, "perp", perp.name, base, lot_size=perp.lot_size, is_active=is_active)


def _spot_pairs(universe: list[Raw], tokens: list[Raw]) -> Iterator[Instrument]:
    # Indexes have holes, and two tokens can share a name.
    by_index = {_read_token(token).index: token for token in tokens}
    for pair in map(_read_pair, universe):
        if all(index in by_index for index in pair.tokens):
            base, quote = _read_asset(by_index[pair.tokens[0]]), _read_token(by_index[pair.tokens[1]])
            name = f"{base.name}/{quote.name}"
            yield Instrument(pair.name, "spot", name, base.name, quote.name, lot_size=base.lot_size)
        else:
            yield Instrument(pair.name, "spot", pair.name)


def _outcomes(listed: list[Raw]) -> Iterator[Instrument]:
    outcomes = [*map(_read_outcome, listed)]
    name_counts = Counter(outcome.name for outcome in outcomes)
    for outcome in outcomes:
        name = outcome.name
        # Price outcomes all have one name, and a description made of fields.
        if outcome.description and (name_counts[name] > 1 or outcome.description.startswith("class:")):
            name = f"{name:.40} ({outcome.description:.157})"
        quote = outcome.quote_token if isinstance(outcome.quote_token, str) else None
        for side, spec in enumerate(outcome.side_specs):
            symbol = f"#{10 * outcome.outcome + side}"
            yield Instrument(symbol, "outcome", f"{name:.200}: {spec.name:.50}", quote=quote)
