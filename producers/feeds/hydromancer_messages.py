"""What Hydromancer's sockets have in common, whatever they subscribe to."""

import re
from collections.abc import Iterable
from typing import Any

import msgspec

from ..envelopes import envelope_reader
from ..rate_limit import RateLimit

MESSAGE_RATE_LIMIT = RateLimit(per_second=4, burst=20)  # 300 a minute
PONG = {"type": "pong", "method": "pong"}  # the vendor documents both forms


class Envelope(msgspec.Struct, rename="camel"):
    type: Any = None
    cursor: Any = None
    session_id: Any = None
    total_chunks: Any = None
    has_more: Any = None
    subscribed: Any = None
    failed: Any = None
    message: Any = None


read_envelope = envelope_reader(Envelope)


def coins_named(entries: object, channel: str, coins: Iterable[str]) -> set[str]:
    """The vendor does not document an acknowledgement's entries, so any mention of one of `coins` counts."""
    words = re.findall(r"[^\s\"',;=()\[\]{}]+", str(entries))
    return {word.removeprefix(f"{channel}:").rstrip(":.") for word in words}.intersection(coins)
