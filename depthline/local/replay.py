"""Captures into ClickHouse, through the same books and loader as the running pipeline."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from clickhouse_connect.driver import Client
from clickhouse_connect.driver.exceptions import ClickHouseError

from depthline.config.limits import MIB
from depthline.config.settings import Settings
from depthline.kafka import topics
from depthline.processors.decoders.registry import decoder_for
from depthline.processors.session import Session
from depthline.processors.worker.reporting import report
from depthline.query import database
from depthline.records import avro
from depthline.records.record import Record, Source
from depthline.runtime.errors import DepthlineError
from depthline.sinks import deletion, loader
from depthline.sinks.migrations import migrate

from .captures import Captures

_BATCH_BYTES = 32 * MIB


def run(paths: Sequence[Path], settings: Settings, data: Path, *, replace: bool, through_kafka: bool) -> str:
    """Returns a line for the user. Damage in a capture is raised once all that is whole has been loaded."""
    captures = Captures(paths)
    migrate(settings.clickhouse, set_retention=False)  # this config may not be the one that set it
    with database.connect(settings.clickhouse) as client:
        try:
            if replace:
                _delete_spans(captures, client, settings)
            if through_kafka:
                from . import kafka_replay

                kafka_replay.load(captures, settings, data)
            else:
                load(captures, client)
        except ClickHouseError as error:
            raise DepthlineError(f"ClickHouse refused the replay: {database.describe(error)}") from None
    summary = f"Replayed {captures.count:,} records."
    if captures.errors:
        raise DepthlineError(f"{'. '.join(captures.errors)}. {summary}")
    return summary


def load(records: Iterable[tuple[Source, Record]], client: Client) -> None:
    sessions: dict[Source, Session] = {}
    bodies: dict[str, list[bytes]] = defaultdict(list)
    size = 0
    try:
        for source, record in records:
            if source not in sessions:
                sessions[source] = Session.new(source)
            sessions[source].process(record)
            messages, notes = sessions[source].out.take()
            report(source.feed, (note for note in notes if note.kind == "internal error"))
            for topic, _, body in messages:
                bodies[topic].append(body)
                size += len(body)
            if size > _BATCH_BYTES:
                _insert(bodies, client)
                size = 0
    except DepthlineError:
        _insert(bodies, client)
        raise
    _insert(bodies, client)


def _insert(bodies: dict[str, list[bytes]], client: Client) -> None:
    bodies.pop(topics.CONTROL, None)  # nobody is there to ask
    while bodies:
        topic, batch = bodies.popitem()
        for _, cause in loader.load(client, avro.current(topic), batch):
            raise DepthlineError(f"ClickHouse refused a {topic} message: {cause}")


def _delete_spans(captures: Captures, client: Client, settings: Settings) -> None:
    spans: dict[Source, tuple[int, int]] = {}
    for source, record in captures:
        decoder_for(source)
        first, last = spans.get(source, (record.ts_recv, record.ts_recv))
        spans[source] = min(first, record.ts_recv), max(last, record.ts_recv)
    if captures.errors:
        raise DepthlineError(f"{captures.errors[0]}. Nothing was replaced")
    for feed in {source.feed for source in spans}:
        of_feed = {source: span for source, span in spans.items() if source.feed == feed}
        first, last = min(span[0] for span in of_feed.values()), max(span[1] for span in of_feed.values())
        has_fills = any(source.private for source in of_feed)
        deletion.delete_range(client, settings.clickhouse, feed, first, last, fills=has_fills)
