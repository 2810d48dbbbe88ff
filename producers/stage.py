"""The producer stage: writes every configured feed to its raw topic, on one event loop."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import AsyncExitStack, closing, suppress
from functools import partial
from time import monotonic
from typing import Any

from confluent_kafka import Consumer, TopicPartition

from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster
from depthline.records import avro
from depthline.records.control import Request
from depthline.runtime import metrics
from depthline.runtime.errors import DepthlineError
from depthline.runtime.stage import Stage, Stopped

from .connection import Feed
from .probe import check
from .raw_writer import RawWriter, read_last_timestamps
from .registry import feed_settings
from .runner import StreamRunner

__all__ = ["check", "run"]

log = logging.getLogger(__name__)

_POLL_INTERVAL_SECONDS = 0.025
_FLUSH_TIMEOUT_SECONDS = 5


def run(stage: Stage) -> None:
    """Block until `stage.stop` is set.

    Raises DepthlineError for an invalid setting, or if every stream has had a permanent error from the start.
    """
    feeds = [
        Feed(name, feed_settings(name, table), stage.settings.processor.silence_seconds)
        for name, table in stage.settings.feeds.items()
    ]
    with suppress(Stopped):
        asyncio.run(_produce(stage, feeds))


async def _produce(stage: Stage, feeds: list[Feed[Any]]) -> None:
    # Nothing else runs on the loop before the streams start or after they end, so those steps may block.
    cluster = Cluster(stage.settings)
    writers = [RawWriter(stage.settings, feed.name, feed.settings.shards()) for feed in feeds]
    async with AsyncExitStack() as stack:
        control = stack.enter_context(closing(stage.retry(partial(_open_control_consumer, stage, cluster))))
        stack.callback(_close_writers, writers)
        runners: list[StreamRunner] = []
        for feed, writer in zip(feeds, writers, strict=True):
            stack.push_async_callback(feed.rest.close)
            shards = feed.settings.shards()
            stage.retry(partial(writer.create_topics, cluster))
            timestamps = stage.retry(
                partial(read_last_timestamps, stage.settings, cluster, feed.name, shards)
            )
            feed.clock.last_recorded = max(timestamps)
            runners += [
                StreamRunner(feed, shard, writer, ts) for shard, ts in zip(shards, timestamps, strict=True)
            ]
        tasks = [asyncio.create_task(runner.run()) for runner in runners]
        try:
            await _supervise(stage, control, writers, runners, tasks)
        finally:
            stage.health.ready = False
            for runner, task in zip(runners, tasks, strict=True):
                runner.stop()
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


async def _supervise(
    stage: Stage,
    control: Consumer,
    writers: list[RawWriter],
    runners: list[StreamRunner],
    tasks: list["asyncio.Task[None]"],
) -> None:
    public = {
        (runner.source.feed, runner.source.stream): runner for runner in runners if not runner.source.private
    }
    stage.health.ready = True
    while not stage.stop.is_set():
        stage.health.beat()
        for writer in writers:
            writer.poll()
        for request in _poll_requests(control):
            # A request for any other stream is another producer's.
            if runner := public.get((request.feed, request.stream)):
                runner.handle_request(request)
        for task in filter(asyncio.Task.done, tasks):
            task.result()
        if runners and all(runner.fatal_error for runner in runners):
            reasons = {runner.source.feed: str(runner.fatal_error) for runner in reversed(runners)}
            raise DepthlineError("; ".join(reversed(reasons.values())))
        await asyncio.sleep(_POLL_INTERVAL_SECONDS)


def _open_control_consumer(stage: Stage, cluster: Cluster) -> Consumer:
    """Consume the control topic from its end: the first `open` supersedes every earlier request."""
    cluster.ensure_topics([topics.CONTROL])
    end = cluster.end_offset(topics.CONTROL, 0)
    # A request from an aborted transaction is harmless, and waiting for the commit would delay it.
    consumer = clients.consumer(stage.settings.kafka, {"isolation.level": "read_uncommitted"})
    consumer.assign([TopicPartition(stage.settings.kafka.topic_prefix + topics.CONTROL, 0, end)])
    return consumer


def _poll_requests(control: Consumer) -> Iterator[Request]:
    for message in control.consume(1000, timeout=0):
        if error := message.error():
            log.warning("control topic: %s", clients.describe(error))
            continue
        try:
            yield Request.decode(message.value() or b"")
        except (avro.Malformed, avro.UnknownSchema) as decode_error:
            metrics.SKIPPED.labels("", "unreadable request").inc()
            log.warning("control topic: %s", decode_error)


def _close_writers(writers: list[RawWriter]) -> None:
    deadline = monotonic() + _FLUSH_TIMEOUT_SECONDS
    for writer in writers:
        writer.close(deadline)
