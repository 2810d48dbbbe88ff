"""Topic names, message keys, and the settings that each topic is created with."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from depthline.config.settings import Settings
    from depthline.records.record import Source

BOOK_DIFFS = "book-diffs"
ORDER_DIFFS = "order-diffs"
TOP_OF_BOOK = "top-of-book"
BOOK_STATUS = "book-status"
TRADES = "trades"
VENUE_QUOTES = "venue-quotes"
FILLS = "fills"
INSTRUMENTS = "instruments"
DEAD_LETTERS = "dead-letters"
OUTPUTS = (
    BOOK_DIFFS,
    ORDER_DIFFS,
    TOP_OF_BOOK,
    BOOK_STATUS,
    TRADES,
    VENUE_QUOTES,
    FILLS,
    INSTRUMENTS,
    DEAD_LETTERS,
)

CONTROL = "control"
PROGRESS = "progress"
CHECKPOINTS = "checkpoints"


class TopicSpec(NamedTuple):
    partitions: int
    config: dict[str, str]
    may_grow: bool = False
    """Whether partitions may be added to the existing topic."""


def key(feed: str, symbol: str) -> bytes:
    """The key of every message about one book."""
    return f"{feed}:{symbol}".encode()


def parse_key(key: bytes) -> tuple[str, str]:
    """The feed and symbol in a message's key."""
    feed, _, symbol = key.decode(errors="replace").partition(":")
    return feed, symbol


def table_name(topic: str) -> str:
    """The public name of an output topic's table in ClickHouse."""
    return topic.replace("-", "_")


def raw(feed: str, private: bool = False) -> str:
    """The name of a feed's raw topic, or of its private one."""
    return f"{'private' if private else 'raw'}.{feed}"


def is_raw(topic: str) -> bool:
    """Whether this is a feed's raw topic, public or private."""
    return topic.startswith((raw(""), raw("", private=True)))


def feed_of(raw_topic: str) -> tuple[str, bool]:
    """The feed that a raw topic belongs to, and whether it is the private one."""
    kind, _, feed = raw_topic.partition(".")
    return feed, kind == "private"


def of_source(source: "Source") -> str:
    """The raw topic that holds a stream's records."""
    return raw(source.feed, source.private)


def of_feeds(settings: "Settings") -> list[str]:
    """The raw and private topics of every configured feed."""
    private = [raw(feed, private=True) for feed, table in settings.feeds.items() if table.get("fills")]
    return [*map(raw, settings.feeds), *private]


def spec(topic: str, settings: "Settings", streams: int = 1) -> TopicSpec:
    """How to create a topic. A raw topic gets a partition for each of `streams`."""
    retention = {"retention.ms": str(settings.kafka.retention_hours * 3_600_000)}
    if topic in OUTPUTS:
        return TopicSpec(settings.kafka.partitions, retention)
    if topic == CONTROL:
        return TopicSpec(1, {"retention.ms": "3600000"})
    if topic in (PROGRESS, CHECKPOINTS):
        # Only closed segments are compacted, so keep them short.
        return TopicSpec(
            1, {"cleanup.policy": "compact", "segment.ms": "600000", "segment.bytes": str(128 << 20)}
        )
    return TopicSpec(streams, retention, may_grow=True)
