"""Publishes a venue's markets."""

from collections.abc import Iterable
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import asdict

from depthline.kafka import topics

from ..outbox import Outbox


class Instrument(Struct, array_like=True):
    """`schemas/instruments.avsc` documents each field. Checkpoints store it."""

    symbol: str
    kind: str
    name: str
    base: str | None = None
    quote: str | None = None
    tick_size: Decimal | None = None
    lot_size: Decimal | None = None
    is_active: bool = True


Listings = dict[str, list[Instrument]]
"""The last complete reply to each request for metadata."""


def publish(out: Outbox, request: str, instruments: Iterable[Instrument], listings: Listings) -> None:
    """Publishes the instruments. One that was in the previous reply but not this one becomes inactive."""
    listed = []
    for instrument in instruments:
        out.send(topics.INSTRUMENTS, instrument.symbol, asdict(instrument))
        listed.append(instrument)
    symbols = {instrument.symbol for instrument in listed}
    for earlier in listings.get(request, ()):
        if earlier.symbol not in symbols:
            out.send(topics.INSTRUMENTS, earlier.symbol, asdict(earlier) | {"is_active": False})
    listings[request] = listed
