"""Replays captures into ClickHouse through a broker, a processor and a sink."""

import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryDirectory

from confluent_kafka import KafkaError, KafkaException
from msgspec.structs import replace

from depthline.config.settings import Settings
from depthline.kafka import clients, errors, topics
from depthline.kafka.cluster import Cluster
from depthline.records import raw
from depthline.records.record import Record, Source
from depthline.runtime.console import spinner
from depthline.runtime.errors import DepthlineError

from .backlog import Backlog
from .servers import with_kafka
from .stages import Stages

_RECORDS_PER_BATCH = 100


def load(records: Iterable[tuple[Source, Record]], settings: Settings, data: Path) -> None:
    """Publish the records, and block until they are stored. Raises DepthlineError.

    It uses temporary topics under its own prefix, so that no subscriber mistakes old books for live ones.
    """
    with with_kafka(settings, data) as settings:
        prefix = f"{settings.kafka.topic_prefix}replay-{uuid.uuid4().hex[:8]}."
        settings = replace(
            settings,
            kafka=replace(settings.kafka, topic_prefix=prefix, schema_registry_url=""),
            processor=replace(settings.processor, silence_seconds=0),  # a capture's end is not an outage
        )
        cluster = Cluster(settings)
        try:
            if sources := _publish(records, settings, cluster):
                private = {source.feed for source in sources if source.private}
                feeds = {source.feed: {"fills": source.feed in private} for source in sources}
                _run_stages(replace(settings, feeds=feeds))
        except KafkaException as error:
            raise DepthlineError(f"Kafka: {errors.describe(error)}") from None
        finally:
            with suppress(KafkaException, DepthlineError, ValueError):
                cluster.delete(cluster.partition_counts())


def _publish(records: Iterable[tuple[Source, Record]], settings: Settings, cluster: Cluster) -> set[Source]:
    failures: list[KafkaError] = []
    reporting = {"delivery.report.only.error": True, "on_delivery": lambda error, _: failures.append(error)}
    producer = clients.producer(settings.kafka, reporting)
    sources = set()
    for source, lines in groupby(records, key=itemgetter(0)):
        topic = topics.of_source(source)
        if source not in sources:
            cluster.ensure_topics([topic], streams=source.stream + 1)
            producer.list_topics(settings.kafka.topic_prefix + topic, timeout=10)
            sources.add(source)
        while batch := [record for _, record in islice(lines, _RECORDS_PER_BATCH)]:
            for message in raw.pack(source, batch):
                producer.produce(settings.kafka.topic_prefix + topic, message, partition=source.stream)
                while len(producer) > 500:
                    producer.flush(0.01)
    producer.flush()
    if failures:
        raise KafkaException(failures[0])
    return sources


def _run_stages(settings: Settings) -> None:
    with (
        TemporaryDirectory() as logs,
        Stages(settings, Path(logs)) as stages,
        spinner("Processing and loading"),
    ):
        stages.start("process")
        stages.start("sink")
        backlog = Backlog(settings)
        while not backlog.is_empty():
            stages.require_running()
            time.sleep(0.25)
