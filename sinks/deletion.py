"""Deletes stored rows, so that they can be rebuilt from raw records."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from clickhouse_connect.driver import Client
from clickhouse_connect.driver.binding import format_query_value

from depthline.config.settings import ClickHouseSettings
from depthline.kafka import topics

from .migrations import WAIT_FOR_REPLICAS, render

_DELETE = "DELETE FROM {{database}}.stored_%s {{on_cluster}}"
_SPANS_PER_STATEMENT = 150
"""With the longest symbols, this stays within ClickHouse's default `max_query_size`."""


class Span(NamedTuple):
    """The rows with a `ts_recv` from `first` to `last` inclusive. Any other field narrows it."""

    first: int
    last: int
    symbol: str | None = None
    run: int | None = None
    ts_events: tuple[int, int] | None = None
    stream: tuple[str, int] | None = None
    """A raw topic and partition, for the dead letters of its records."""


def count(client: Client, topic: str, feed: str, spans: Sequence[Span]) -> int:
    """How many rows `delete` would delete. Blocks; raises ClickHouseError."""
    query = f"SELECT count() FROM stored_{topics.table_name(topic)} FINAL WHERE "
    return sum(int(client.raw_query(query + condition, fmt="TSV")) for condition in _conditions(feed, spans))


def delete(
    client: Client, settings: ClickHouseSettings, topic: str, feed: str, spans: Sequence[Span]
) -> None:
    """Delete one feed's rows of a topic that are in any of the spans. Blocks; raises ClickHouseError."""
    (statement,) = render(_DELETE % topics.table_name(topic), settings)
    for condition in _conditions(feed, spans):
        client.command(f"{statement} WHERE {condition}", settings=WAIT_FOR_REPLICAS)


def _conditions(feed: str, spans: Sequence[Span]) -> Iterator[str]:
    distinct = list(dict.fromkeys(spans))
    for start in range(0, len(distinct), _SPANS_PER_STATEMENT):
        alternatives = " OR ".join(map(_condition, distinct[start : start + _SPANS_PER_STATEMENT]))
        yield f"feed = {format_query_value(feed)} AND ({alternatives})"


def _condition(span: Span) -> str:
    terms = [_between("ts_recv", span.first, span.last)]
    if span.symbol is not None:
        terms.append(f"symbol = {format_query_value(span.symbol)}")
    if span.run is not None:
        terms.append(f"run = {span.run}")
    if span.ts_events:
        terms.append(_between("ts_event", *span.ts_events))
    if span.stream:
        # A dead letter with an offset is about an unreadable Kafka message, which no capture holds.
        terms.append(f"(topic, partition) = {format_query_value(span.stream)} AND offset IS NULL")
    return f"({' AND '.join(terms)})"


def _between(column: str, first: int, last: int) -> str:
    return f"{column} BETWEEN fromUnixTimestamp64Nano({first}) AND fromUnixTimestamp64Nano({last})"
