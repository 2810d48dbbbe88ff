"""`messages`: any topic as plain dicts."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any

from confluent_kafka import Message
from msgspec.structs import asdict

from depthline.kafka import topics
from depthline.records import avro, quotes, raw
from depthline.records.record import Record
from depthline.runtime.arguments import checked_signature, require, require_flags
from depthline.runtime.errors import DepthlineError, suggestion

from .arguments import parse_time
from .connection import Connection, Location, connect, log_unreadable, require_location
from .numbers import strip_zeros, unsigned_id
from .reassembly import Decoded, Reassembler
from .selection import Selection
from .subscription import Subscription

_NOT_KEYED_BY_BOOK = (topics.FILLS, topics.INSTRUMENTS, topics.DEAD_LETTERS)

_Decoder = Callable[[Message], Iterator[Decoded]]


@checked_signature
def messages(
    kafka: Location,
    topic: str,
    *,
    feed: str | None = None,
    symbols: Iterable[str] | None = None,
    since: str | datetime | None = None,
    follow: bool = True,
) -> Subscription[dict[str, Any]]:
    """A topic's committed messages, each reassembled, with the fields of its schema. `topic` has no prefix.

    It starts with what is written from now on, or from `since`, such as "5m ago". With `follow=False`
    it ends at what is there now, and without `since` starts at the oldest.

    Nothing connects until the subscription is entered or iterated. That blocks, and raises DepthlineError
    if Kafka cannot be reached or the topic, the feed or a symbol is unknown.
    """
    require_location(kafka)
    require("topic", topic, str, 'a name such as "trades"')
    require_flags(follow=follow)
    selection, start = Selection(feed, symbols), parse_time("since", since)

    def batches() -> Generator[list[Decoded], None, None]:
        with connect(kafka) as connection:
            known = [*topics.OUTPUTS, topics.LATEST_QUOTES, *filter(topics.is_raw, connection.partitions)]
            if topic not in known:
                raise DepthlineError(f"there is no topic {topic} to read. {suggestion(topic, known)}")
            offset_ranges = connection.offset_ranges(topic, start)
            decode = (
                _raw_decoder(topic, selection)
                if topics.is_raw(topic)
                else _output_decoder(connection, topic, selection)
            )
            yield []
            if not follow:
                for offsets in offset_ranges:
                    yield from (_decode_batch(decode, [message]) for message in connection.read(offsets))
                return
            if start is None:
                offset_ranges = [offsets._replace(first=offsets.end) for offsets in offset_ranges]
            with connection.follow(offset_ranges) as poll:
                while True:
                    yield _decode_batch(decode, poll(True))

    return Subscription(batches())


def _output_decoder(connection: Connection, topic: str, selection: Selection) -> _Decoder:
    is_keyed_by_book = topic not in _NOT_KEYED_BY_BOOK
    if is_keyed_by_book and (selection.feed or selection.symbols):
        selection.require_known(connection, topic)
    elif selection.feed:
        Selection(selection.feed, None).require_known(connection, topic)
    reassemblers: dict[bytes, Reassembler] = defaultdict(Reassembler)

    def decode(message: Message) -> Iterator[Decoded]:
        key = message.key() or b""
        if is_keyed_by_book and not selection.matches_key(key):
            return
        if topic == topics.LATEST_QUOTES:
            if value := message.value():  # a tombstone only follows a quote that says `retired`
                yield asdict(quotes.decode(value))
            return
        decoded = connection.framing.decode(topic, message.value() or b"")
        if selection.matches(decoded["feed"], decoded["symbol"]) and (
            complete := reassemblers[key].add(decoded) if "parts" in decoded else decoded
        ):
            yield _normalize(complete)

    return decode


def _raw_decoder(topic: str, selection: Selection) -> _Decoder:
    if selection.symbols or selection.feed not in (None, topics.feed_of(topic)[0]):
        raise DepthlineError(f"{topic} holds one feed's raw frames: leave out the feed and symbols")
    chunks: dict[int, list[Record]] = defaultdict(list)

    def decode(message: Message) -> Iterator[Decoded]:
        source, records = raw.unpack(message.value() or b"")
        for record in records:
            if complete := raw.join(chunks[source.stream], record):
                yield asdict(source) | asdict(complete)

    return decode


def _decode_batch(decode: _Decoder, batch: list[Message]) -> list[Decoded]:
    """Decode each message, logging and skipping those that are malformed."""
    decoded: list[Decoded] = []
    for message in batch:
        try:
            decoded += decode(message)
        except avro.Malformed as error:
            log_unreadable(message, error)
    return decoded


def _normalize(value: Any) -> Any:
    """Strip the padding from decimals and make order ids unsigned, at any depth."""
    if isinstance(value, dict):
        return {
            name: unsigned_id(item) if name == "order_id" else _normalize(item)
            for name, item in value.items()
        }
    if isinstance(value, list):
        return [_normalize(item) for item in value]
    return strip_zeros(value) if isinstance(value, Decimal) else value
