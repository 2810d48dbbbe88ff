"""The `reference` records that are not metadata. No book depends on them, so a bad one invalidates none.

Each name here is such a record's `symbol`.
"""

from typing import Literal

import msgspec
from msgspec import Struct

FILLS = "fills"
"""A message from the stream of fills, which has a socket or call of its own, as the venue sent it."""

FUNDING = "fundingHistory"
"""One page of a coin's settled funding, as the venue sent it."""

TRADE_STATUS = "trade-status"
"""A `TradeReport`."""

Collection = Literal["live", "refused", "down"]


class TradeReport(Struct, frozen=True, omit_defaults=True):
    """What the producer knows of its subscription to trades or fills."""

    status: Collection
    reason: str = ""
    symbols: list[str] | None = None
    """None for the whole stream. A symbol that is refused by name stays so until it is granted by name."""

    def encode(self) -> bytes:
        return msgspec.json.encode(self)
