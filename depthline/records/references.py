"""The records that carry no book data, mostly of the kind `reference`. A bad one invalidates no book.

Each name here is such a record's `symbol`.
"""

from typing import Literal

import msgspec
from msgspec import Struct

FILLS = "fills"
"""A message from the stream of fills, which has a socket or call of its own, as the venue sent it."""

FUNDING = "fundingHistory"
"""One page of a coin's settled funding, as the venue sent it.

Its kind is `snapshot`, which release 0.1 skips on this feed. It would take a `reference` for bad metadata.
"""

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
