"""Hyperliquid's `meta`, `spotMeta` and `outcomeMeta`, as instruments."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Any

from msgspec import Meta, Raw, Struct
from msgspec.structs import replace

from depthline.config.limits import DECIMALS
from depthline.records.record import Record

from ..checkpoint.v2 import HyperliquidV2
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
    index: Uint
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


class _Markets(Struct, rename="camel"):
    universe: list[Raw]
    tokens: list[Raw] | None = None
    collateral_token: Uint | None = None


class _Outcomes(Struct):
    outcomes: list[Raw] | None = None


_read_markets, _read_outcomes, _read_outcome = (
    json_reader(_Markets),
    json_reader(_Outcomes),
    json_reader(_Outcome),
)
_read_asset, _read_token, _read_pair = json_reader(_Asset), json_reader(_Token), json_reader(_Pair)


def publish(record: Record, out: Outbox, state: HyperliquidV2) -> None:
    """Raises any of BAD_INPUT at the first market that is unreadable."""
    if (outcomes := _read_outcomes(record.payload).outcomes) is not None:
        instruments.publish(out, f"outcome {record.symbol}", _outcomes(outcomes), state.listings)
    elif (markets := _read_markets(record.payload)).tokens is not None:
        pairs = _spot_pairs(markets.universe, markets.tokens)
        instruments.publish(out, f"spot {record.symbol}", pairs, state.listings)
        state.token_names = {token.index: token.name for token in map(_read_token, markets.tokens)}
        for request, index in state.collateral.items():  # their `meta` may have come first
            perps, quote = state.listings.get(request, []), state.token_names.get(index)
            if any(perp.quote != quote for perp in perps):
                instruments.publish(out, request, [replace(p, quote=quote) for p in perps], state.listings)
    else:
        request, quote = f"perp {record.symbol}", None
        if markets.collateral_token is not None:
            state.collateral[request] = markets.collateral_token
            quote = state.token_names.get(markets.collateral_token)
        instruments.publish(out, request, _perps(markets.universe, quote), state.listings)


def perps_of(dex: str, listings: Listings) -> list[Instrument]:
    """A dex's perps, in the venue's order. The first dex has an empty name."""
    return listings.get(f"perp meta:{dex}" if dex else "perp meta", [])


def _perps(universe: list[Raw], quote: str | None) -> Iterator[Instrument]:
    for perp in map(_read_asset, universe):
        base, is_active = perp.name.rpartition(":")[2], not perp.is_delisted
        yield Instrument(
            perp.name, "perp", perp.name, base, quote, lot_size=perp.lot_size, is_active=is_active
        )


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
