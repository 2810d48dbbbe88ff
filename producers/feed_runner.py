"""Starts, restarts and retires the streams of one feed or leg, so that they match its settings."""

import asyncio
import logging
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec

from depthline.config.settings import Settings
from depthline.kafka import topics
from depthline.kafka.cluster import Cluster
from depthline.records.record import Source
from depthline.records.retirement import NOT_CONFIGURED

from .feed import Feed
from .publisher import Publisher
from .raw_tails import Tail, read_tails
from .raw_writer import RawWriter
from .runner import StreamRunner
from .settings import FeedSettings, Merging
from .sharding import Shard

log = logging.getLogger(__name__)

StreamKey = tuple[int, bool]
"""A stream's number, and whether it is private."""


class Plan(NamedTuple):
    settings: FeedSettings
    shards: list[Shard]
    """Empty if the feed or leg has been removed."""
    tails: dict[StreamKey, Tail]
    """The tails of the partitions on which no stream is running."""
    merging: Merging | None = None
    is_replaced: bool = False
    """It has been removed, but other legs or another feed type continue its books."""


class FeedRunner:
    """Has no streams until a plan is applied. It outlives its feed's removal, to deliver the last records."""

    def __init__(self, settings: Settings, name: str, leg: str, feed_settings: FeedSettings) -> None:
        self.feed: Feed[Any] = Feed(name, feed_settings, leg)
        self.writer = RawWriter(settings, name)
        self.streams: dict[StreamKey, StreamRunner] = {}
        self._kafka = settings.kafka
        self._tails: dict[StreamKey, Tail] = {}  # of our own records, which Kafka may not have yet
        self._has_started = False

    def plan(
        self, cluster: Cluster, settings: FeedSettings, shards: list[Shard], merging: Merging | None
    ) -> Plan:
        """Prepare Kafka for `settings`. It touches no stream.

        Blocks; raises DepthlineError or KafkaException.
        """
        if self.streams.keys() == set(map(_key, shards)):
            return Plan(settings, shards, {}, merging)
        self.writer.create_topics(cluster, shards)
        counts, tails = cluster.partition_counts(), {}
        for private in {False, *(shard.private for shard in shards)}:
            topic = topics.raw(self.feed.name, private)
            idle = [stream for stream in range(counts.get(topic, 0)) if (stream, private) not in self.streams]
            for stream, tail in read_tails(self._kafka, cluster, topic, idle, self.feed.leg).items():
                tails[stream, private] = tail
        return Plan(settings, shards, tails, merging)

    def plan_removal(self, *, is_replaced: bool) -> Plan:
        return Plan(self.feed.settings, [], {}, self.feed.merging, is_replaced)

    async def apply(self, plan: Plan) -> None:
        """Apply the plan. Waits only for the stopped streams to unsubscribe."""
        feed, wanted = self.feed, {_key(shard): shard for shard in plan.shards}
        has_same_confirm = not (feed.merging and plan.merging) or feed.merging.confirm == plan.merging.confirm
        # 1. End every stream that changes before any starts, so that no book is ever on two.
        changed = [
            key
            for key, stream in self.streams.items()
            if key not in wanted
            or not has_same_confirm
            or plan.settings.of_stream(wanted[key]) != feed.settings.of_stream(stream.shard)
        ]
        await self._stop(changed, "reconfigured: the stream's symbols or settings have changed")
        feed.reconfigure(plan.settings, plan.shards)
        feed.merging = plan.merging
        if plan.is_replaced:
            self._tails.clear()
        if not self._has_started:
            self._has_started = True
            feed.last_ran = max((tail.ts_any_leg for tail in plan.tails.values()), default=None)
        for key, tail in plan.tails.items():
            self._tails[key] = max(tail, self._tails.get(key, tail))
        # 2. Retire the books of each partition that is no longer used, or that gets another type.
        for key, tail in self._tails.items():
            is_reused = key in wanted and (bool(feed.leg) or tail.feed_type in ("", plan.settings.type))
            if not (is_reused or tail.is_retired or key[1]):
                self._tails[key] = self._retire(key[0], tail)
        # 3. Start what is missing.
        feed.clock.last_recorded = max(
            [feed.clock.last_recorded, *(self._tails[key].ts_recv for key in wanted if key in self._tails)]
        )
        for key, shard in wanted.items():
            if key not in self.streams:
                self.streams[key] = StreamRunner(
                    feed, shard, self.writer, self._tails.pop(key, Tail()).ts_recv
                )

    async def wait_until_synced(self, seconds: float) -> None:
        """Wait at most that long for every stream's snapshots to be in Kafka."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not all(stream.is_synced for stream in self.streams.values()):
                    await asyncio.sleep(0.05)
                for stream in self.streams.values():
                    stream.flush()
                while not self.writer.is_idle:
                    await asyncio.sleep(0.005)

    async def close(self) -> None:
        """End every stream. The caller then closes `writer`."""
        await self._stop([*self.streams], "stopped: the producer was shut down")
        await self.feed.rest.close()

    async def _stop(self, keys: list[StreamKey], reason: str) -> None:
        streams = {key: self.streams.pop(key) for key in keys}
        for stream in streams.values():
            stream.stop(reason)
        await asyncio.gather(*(stream.task for stream in streams.values()), return_exceptions=True)
        self._tails |= {key: Tail(stream.last_ts, stream.source.type) for key, stream in streams.items()}

    def _retire(self, stream: int, tail: Tail) -> Tail:
        """Retire a stream's books, with records dated just after its tail and so before any new stream's."""
        feed = self.feed
        source = Source(feed.name, tail.feed_type or feed.settings.type, stream, leg=feed.leg)
        send = self.writer.register_stream(
            source,
            lambda error: log.warning("%s: cannot retire stream %d: %s", feed.title, stream, error),
        )
        publisher = Publisher(
            source, send, last_ts=tail.ts_recv, now=lambda: tail.ts_recv or feed.clock.now()
        )
        moved = [symbol for shard in feed.shards for symbol in shard.symbols or ()]
        publisher.open(msgspec.json.encode({"symbols": [], "other_symbols": moved}))
        publisher.close(NOT_CONFIGURED, backdated=True)
        return Tail(publisher.last_ts, source.type, is_retired=True)


def _key(shard: Shard) -> StreamKey:
    return shard.stream, shard.private
