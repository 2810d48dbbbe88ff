"""`messages`: any topic as plain dicts."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from datetime import datetime
from decimal import Decimal
from typing import Any

from confluent_kafka import Message
from msgspec.structs import asdict

from depthline.kafka import topics
from depthline.records import avro, raw, times
from depthline.records.record import Record
from depthline.runtime.errors import DepthlineError, suggestion

from .connection import Connection, Location, connect, report_unreadable
from .exact import trimmed, unsigned
from .names import Selection
from .parts import Decoded, Parts
from .subscription import Subscription

_NOT_ONLY_BOOKS = (topics.FILLS, topics.INSTRUMENTS, topics.DEAD_LETTERS)

_Decoder = Callable[[Message], Iterator[Decoded]]


def messages(
    kafka: Location,
    topic: str,
    *,
    feed: str | None = None,
    symbols: Iterable[str] | None = None,
    since: str | datetime | None = None,
    follow: bool = True,
) -> Subscription[dict[str, Any]]:
    """A topic's committed messages, each whole, with the fields of its schema. `topic` has no prefix.

    It starts with what is written from now on, or from `since`, such as "5m ago". With `follow=False`
    it ends at what is there now, and without `since` starts at the oldest.
    """
    selection = Selection(feed, symbols)
    start = None if since is None else times.parse(str(since))

    def batches() -> Generator[list[Decoded], None, None]:
        with connect(kafka) as connection:
            if topic not in topics.OUTPUTS and topic not in filter(topics.is_raw, connection.partitions):
                known = [*topics.OUTPUTS, *filter(topics.is_raw, connection.partitions)]
                raise DepthlineError(f"there is no topic {topic} to read. {suggestion(topic, known)}")
            spans = connection.spans(topic, start)
            decode = (
                _records(topic, selection) if topics.is_raw(topic) else _outputs(connection, topic, selection)
            )
            yield []
            if not follow:
                for span in spans:
                    yield from (_readable(decode, [message]) for message in connection.read(span))
                return
            if start is None:
                spans = [span._replace(first=span.end) for span in spans]
            with closing(connection.follow(spans)) as following:
                yield from (_readable(decode, batch) for batch in following)

    return Subscription(batches())


def _outputs(connection: Connection, topic: str, selection: Selection) -> _Decoder:
    is_of_books = topic not in _NOT_ONLY_BOOKS
    if is_of_books and (selection.feed or selection.symbols):
        selection.refuse_unknown(connection, topic)
    elif selection.feed:
        Selection(selection.feed, None).refuse_unknown(connection, topic)
    parts: dict[bytes, Parts] = defaultdict(Parts)

    def decode(message: Message) -> Iterator[Decoded]:
        key = message.key() or b""
        if is_of_books and not selection.has_key(key):
            return
        decoded = connection.framing.decode(topic, message.value() or b"")
        if selection.has(decoded["feed"], decoded["symbol"]) and (
            whole := parts[key].join(decoded) if "parts" in decoded else decoded
        ):
            yield _tidied(whole)

    return decode


def _records(topic: str, selection: Selection) -> _Decoder:
    if selection.symbols or selection.feed not in (None, topics.feed_of(topic)[0]):
        raise DepthlineError(f"{topic} holds one feed's frames as they came: leave out the feed and symbols")
    chunks: dict[int, list[Record]] = defaultdict(list)

    def decode(message: Message) -> Iterator[Decoded]:
        source, records = raw.unpack(message.value() or b"")
        for record in records:
            if whole := raw.join(chunks[source.stream], record):
                yield asdict(source) | asdict(whole)

    return decode


def _readable(decode: _Decoder, batch: list[Message]) -> list[Decoded]:
    decoded: list[Decoded] = []
    for message in batch:
        try:
            decoded += decode(message)
        except avro.Malformed as error:
            report_unreadable(message, error)
    return decoded


def _tidied(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: unsigned(item) if name == "order_id" else _tidied(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_tidied(item) for item in value]
    return trimmed(value) if isinstance(value, Decimal) else value
