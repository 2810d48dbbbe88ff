"""Topic names, message keys, and the settings that each topic is created with."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from depthline.config.settings import Settings, TopicKind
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
DISAGREEMENTS = "disagreements"
LEG_STATUS = "leg-status"
LEG_ARRIVALS = "leg-arrivals"
EXECUTIONS = "executions"
LIQUIDATIONS = "liquidations"
DERIVATIVE_TICKER = "derivative-ticker"
FUNDING = "funding"
ORDER_STATUSES = "order-statuses"
TRADE_STATUS = "trade-status"
OF_BOOKS = (BOOK_DIFFS, ORDER_DIFFS, TOP_OF_BOOK, BOOK_STATUS)
OF_MERGED_FEEDS = (DISAGREEMENTS, LEG_STATUS, LEG_ARRIVALS)
OUTPUTS = (
    *OF_BOOKS,
    TRADES,
    VENUE_QUOTES,
    FILLS,
    INSTRUMENTS,
    DEAD_LETTERS,
    *OF_MERGED_FEEDS,
    EXECUTIONS,
    LIQUIDATIONS,
    DERIVATIVE_TICKER,
    FUNDING,
    ORDER_STATUSES,
    TRADE_STATUS,
)
"""The Avro topics, which the sinks load."""

BY_VENUE_TIME = (TRADES, EXECUTIONS, LIQUIDATIONS, FUNDING)
"""A venue may send these again, so they are identified and stored by `ts_event`."""

LATEST_QUOTES = "latest-quotes"

CONTROL = "control"
PROGRESS = "progress"
CHECKPOINTS = "checkpoints"
OWNER = "owner"
INTERNAL = (CONTROL, PROGRESS, CHECKPOINTS, OWNER)


class TopicSpec(NamedTuple):
    partitions: int
    required: dict[str, str]
    """What correctness needs, and what the user has asked for by name."""
    optional: dict[str, str]
    """Tuning, which is left out if the broker refuses it."""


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
    scope, _, feed = raw_topic.partition(".")
    return feed, scope == "private"


def of_source(source: "Source") -> str:
    """The raw topic that holds a stream's records."""
    return raw(source.feed, source.private)


def of_feeds(settings: "Settings") -> list[str]:
    """The raw and private topics of every configured feed."""
    private = [raw(feed, private=True) for feed, table in settings.feeds.items() if table.get("fills")]
    return [*map(raw, settings.feeds), *private]


def of_pipeline(settings: "Settings") -> list[str]:
    """Every topic that the stages use. Faust has none of its own."""
    return [*OUTPUTS, LATEST_QUOTES, *INTERNAL, *of_feeds(settings)]


def kind(topic: str) -> "TopicKind":
    if topic in (LATEST_QUOTES, PROGRESS, CHECKPOINTS, OWNER):
        return "compacted"
    return "output" if topic in OUTPUTS else "control" if topic == CONTROL else "raw"


def spec(topic: str, settings: "Settings", streams: int = 1) -> TopicSpec:
    """How to create a topic. A raw topic gets a partition for each of `streams`."""
    kafka = settings.kafka
    required: dict[str, object] = {}
    optional: dict[str, object]
    match kind(topic):
        case "compacted":
            required["cleanup.policy"] = "compact"
            # Only closed segments are compacted, so keep them short.
            partitions, optional = 1, {"segment.ms": 600_000, "segment.bytes": 128 << 20}
            if topic == LATEST_QUOTES:
                # Consumers read it whole. Each commit's marker stays as long as a tombstone does.
                optional |= {"segment.bytes": 1 << 20, "delete.retention.ms": 600_000}
        case "control":
            partitions, optional = 1, {"retention.ms": 3_600_000}
        case _:
            partitions = streams if is_raw(topic) else kafka.partitions
            optional = {"retention.ms": kafka.retention_hours * 3_600_000}
            if kafka.retention_bytes is not None:
                required["retention.bytes"] = kafka.retention_bytes
    required |= kafka.topic_config.get(kind(topic), {})
    return TopicSpec(
        partitions,
        {key: str(value) for key, value in required.items() if value != ""},
        {key: str(value) for key, value in optional.items() if key not in required},
    )
