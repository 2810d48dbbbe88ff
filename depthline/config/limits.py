"""Fixed limits. Each is well above real use, and the error for exceeding one names it."""

MIB = 1 << 20

FRAME_BYTES = 128 * MIB
"""One message from a venue. All of Hyperliquid's resting orders come to about 20 MB."""

DECOMPRESSED_BYTES = 256 * MIB
"""One compressed reply, once decompressed."""

BUFFERED_CHANGES = 50_000
"""Level changes that one book buffers while it waits for a snapshot."""

BOOKS_PER_STREAM = 10_000

BOOK_ENTRIES = 1_000_000
"""Levels or orders in a book or a message. Hyperliquid's largest book has about 50,000 orders."""

JSON_VALUES = 1_000_000
"""Values in one JSON message, each of which takes far more memory than its text."""

LAST_TS_RECV = 9 * 10**18
"""In the year 2255. It leaves room to add to any `ts_recv` within 64 bits."""

WHOLE_DIGITS = 20
"""Digits before the decimal point. The product of two such numbers still fits Decimal(76, 18)."""

DECIMALS = 18
"""Digits after the decimal point."""

TEXT_CHARACTERS = 256
"""A symbol, wallet, status or other word from a venue."""

MESSAGE_BYTES = 512 * 1024
"""The payload of one Kafka message: half of a default broker's limit."""

DEAD_LETTER_BYTES = 16 * 1024
"""How much of an unreadable payload a dead letter quotes. The full payload stays on its topic."""

PRESUMED_DOWN_SECONDS = 15
"""A book is presumed down this long after its last message."""

MAX_SNAPSHOT_AGE_MINUTES = 61
"""How long a book can be live on one snapshot. A live book publishes one at the start of every hour."""


def substitute(template: str) -> str:
    """Fill in the placeholders by which SQL and JavaScript files refer to these constants."""
    template = template.replace("{{presumed_down_seconds}}", str(PRESUMED_DOWN_SECONDS))
    return template.replace("{{max_snapshot_age_minutes}}", str(MAX_SNAPSHOT_AGE_MINUTES))
