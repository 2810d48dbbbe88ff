"""A perp's mark price and funding. Funding depends only on the coin and the hour, so it has any past."""

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple
from zlib import crc32

from .book import Book

HOUR_MS = 3_600_000
FUNDING_HISTORY_MS = 60 * 24 * HOUR_MS
"""How long before the market's start its perps were listed."""


class TrueFunding(NamedTuple):
    ts_event: int  # ns
    funding_rate: Decimal
    premium: Decimal | None  # None where the venue says NaN

    @property
    def time_ms(self) -> int:
        return self.ts_event // 1_000_000


def funding(coin: str, hour: int) -> TrueFunding:
    """What settles at the start of an hour since the epoch: in its first block, a few milliseconds late."""
    noise = crc32(f"{coin} {hour}".encode())
    premium = Decimal(noise % 2_000_001 - 1_000_000).scaleb(-9)
    rate = Decimal(noise % 400_001 - 150_000).scaleb(-10)
    return TrueFunding((hour * HOUR_MS + noise % 120) * 1_000_000, rate, premium if noise % 37 else None)


def next_funding(coin: str, time_ms: int) -> TrueFunding:
    return funding(coin, time_ms // HOUR_MS + 1)


def settled_funding(coin: str, first_ms: int, last_ms: int) -> Iterator[TrueFunding]:
    """Oldest first. Both ends are included."""
    hours = range(first_ms // HOUR_MS, last_ms // HOUR_MS + 1)
    return (row for hour in hours if first_ms <= (row := funding(coin, hour)).time_ms <= last_ms)


def oracle_price(book: Book) -> int:
    """A few ticks from the mark price, so that a mix-up of the two is detected."""
    return book.mark_price + 3
