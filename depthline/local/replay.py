"""Captures into ClickHouse, through the same books and loader as the running pipeline."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from clickhouse_connect.driver import Client
from clickhouse_connect.driver.exceptions import ClickHouseError

from depthline.config.settings import Settings
from depthline.kafka import topics
from depthline.processors import sessions
from depthline.processors.worker.reporting import report
from depthline.query import database
from depthline.records.record import Record, Source
from depthline.runtime.errors import DepthlineError
from depthline.sinks import deletion, loader
from depthline.sinks.migrations import migrate

from .batch import Batch
from .captures import Captures
from .history import comparison, seams
from .history.periods import survey
from .history.plan import Plan


def run(
    paths: Sequence[Path],
    settings: Settings,
    data: Path,
    say: Callable[[str], None],
    *,
    replace: bool,
    through_kafka: bool,
) -> None:
    """Raises DepthlineError: for damage in a capture after its complete records have been loaded."""
    # 1. Validate everything before anything is written.
    captures = Captures(paths)
    timelines = captures.check()
    if replace and captures.errors:
        raise DepthlineError(f"{captures.errors[0]}. Nothing was replaced")
    migrate(settings.clickhouse, set_retention=False)  # this config may not be the one that set it
    with database.connect(settings.clickhouse, connect_timeout=loader.UPLOAD_SECONDS) as client:
        try:
            plan = Plan(replace=replace)
            if replace or comparison.has_stored_rows(client, timelines):
                outputs = ((source, messages) for source, messages, _ in sessions.replay(captures))
                for book, periods in survey(outputs, timelines).items():
                    plan.add(comparison.compare(client, book, periods, timelines[book.source]))
            for line in plan.describe():
                say(line)
            # 2. The captures alone decide the spans, so a run that was cut short can be repeated.
            if replace:
                _delete(plan, client, settings, say)
            # 3. Load.
            if through_kafka and not plan.kept:
                from . import kafka_replay

                kafka_replay.load(captures, settings, data)
            else:
                if through_kafka:
                    say("Loading without Kafka, since a sink would overwrite the kept history.")
                load(captures, client, plan)
        except ClickHouseError as error:
            raise DepthlineError(f"ClickHouse refused the replay: {database.describe(error)}") from None
    summary = f"Replayed {captures.count:,} records."
    if captures.errors:
        raise DepthlineError(f"{'. '.join(captures.errors)}. {summary}")
    say(summary)


def load(records: Iterable[tuple[Source, Record]], client: Client, plan: Plan | None = None) -> None:
    batch = Batch()
    for source, messages, notes in sessions.replay(records):
        report(source.feed, (note for note in notes if note.kind == "internal error"))
        if plan and plan.kept:
            messages = [message for message in messages if plan.admits(source, message)]
        batch.add(messages)
        if batch.is_full:
            batch.insert(client)
            batch = Batch()
    batch.insert(client)


def _delete(plan: Plan, client: Client, settings: Settings, say: Callable[[str], None]) -> None:
    counts = {key: deletion.count(client, *key, spans) for key, spans in plan.deletions.items()}
    doomed = [key for key, count in counts.items() if count]
    for topic, feed in doomed:
        say(f"Deleting {counts[topic, feed]:,} of feed {feed}'s rows in stored_{topics.table_name(topic)}")
    if not doomed:
        say("Nothing is deleted.")
    for book, ts in plan.seams:
        seams.restate(client, book, ts)
    for topic, feed in doomed:
        deletion.delete(client, settings.clickhouse, topic, feed, plan.deletions[topic, feed])
