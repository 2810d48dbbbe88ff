"""The producer: every configured feed into its raw topic, on one event loop."""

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
from depthline.runtime.errors import DepthlineError
from depthline.runtime.stage import Stage, Stopped

from .connection import Feed
from .outlet import Outlet, last_stamps
from .registry import feed_settings
from .stream import Stream
from .trial import check

__all__ = ["check", "run"]

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.025
_FLUSH_SECONDS = 5


def run(stage: Stage) -> None:
    """Until `stage.stop`. Raises DepthlineError for a wrong setting, or if the venues refuse every stream."""
    feeds = [Feed(name, feed_settings(name, table)) for name, table in stage.settings.feeds.items()]
    with suppress(Stopped):
        asyncio.run(_produce(stage, feeds))


async def _produce(stage: Stage, feeds: list[Feed[Any]]) -> None:
    # Nothing else runs on the loop before the streams start or after they end, so those steps may block.
    cluster = Cluster(stage.settings)
    outlets = [Outlet(stage.settings, feed.name, feed.settings.shards()) for feed in feeds]
    async with AsyncExitStack() as stack:
        control = stack.enter_context(closing(stage.retry(partial(_follow_control, stage, cluster))))
        stack.callback(_flush, outlets)
        streams: list[Stream] = []
        for feed, outlet in zip(feeds, outlets, strict=True):
            stack.push_async_callback(feed.rest.close)
            shards = feed.settings.shards()
            stage.retry(partial(outlet.create_topics, cluster))
            stamps = stage.retry(partial(last_stamps, stage.settings, cluster, feed.name, shards))
            streams += [Stream(feed, shard, outlet, ts) for shard, ts in zip(shards, stamps, strict=True)]
        tasks = [asyncio.create_task(stream.run()) for stream in streams]
        try:
            await _supervise(stage, control, outlets, streams, tasks)
        finally:
            stage.health.ready = False
            for stream, task in zip(streams, tasks, strict=True):
                stream.stop()
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


async def _supervise(
    stage: Stage,
    control: Consumer,
    outlets: list[Outlet],
    streams: list[Stream],
    tasks: list["asyncio.Task[None]"],
) -> None:
    public = {(one.source.feed, one.source.stream): one for one in streams if not one.source.private}
    stage.health.ready = True
    while not stage.stop.is_set():
        stage.health.beat()
        for outlet in outlets:
            outlet.poll()
        for request in _requests(control):
            if stream := public.get((request.feed, request.stream)):
                stream.answer(request)
        for task in filter(asyncio.Task.done, tasks):
            task.result()
        if streams and all(stream.hopeless for stream in streams):
            reasons = {stream.source.feed: str(stream.hopeless) for stream in reversed(streams)}
            raise DepthlineError("; ".join(reversed(reasons.values())))
        await asyncio.sleep(_POLL_SECONDS)


def _follow_control(stage: Stage, cluster: Cluster) -> Consumer:
    """From its end: the first `open` answers every earlier request."""
    cluster.ensure([topics.CONTROL])
    end = cluster.end_offset(topics.CONTROL, 0)
    # A request does no harm if its transaction fails, and is wanted soon.
    consumer = clients.consumer(stage.settings.kafka, {"isolation.level": "read_uncommitted"})
    consumer.assign([TopicPartition(stage.settings.kafka.topic_prefix + topics.CONTROL, 0, end)])
    return consumer


def _requests(control: Consumer) -> Iterator[Request]:
    for message in control.consume(1000, timeout=0):
        if error := message.error():
            log.warning("control topic: %s", clients.describe(error))
            continue
        try:
            yield Request.decode(message.value() or b"")
        except (avro.Malformed, avro.UnknownSchema) as problem:
            log.warning("control topic: %s", problem)


def _flush(outlets: list[Outlet]) -> None:
    deadline = monotonic() + _FLUSH_SECONDS
    for outlet in outlets:
        outlet.close(deadline)
