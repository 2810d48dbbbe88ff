"""All the feeds of one producer."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Iterator
from time import monotonic

from depthline.config.settings import Settings
from depthline.kafka.cluster import Cluster
from depthline.records.control import Request
from depthline.runtime.errors import DepthlineError

from .config import Config, FeedConfig
from .feed_runner import FeedRunner, Plan
from .runner import StreamRunner
from .sharding import Shard

_FLUSH_TIMEOUT_SECONDS = 5
_LEG_TIMEOUT_SECONDS = 15
"""How long a leg is given to reconnect, before the next one does."""


class Fleet:
    """A config takes effect in two steps. Only `plan` can fail, and only `apply` changes a stream."""

    def __init__(self, settings: Settings, cluster: Cluster) -> None:
        self._settings, self._cluster = settings, cluster
        self._feeds: dict[tuple[str, str], FeedRunner] = {}
        """By feed and leg."""

    @property
    def streams(self) -> Iterator[StreamRunner]:
        return (stream for feed in self._feeds.values() for stream in feed.streams.values())

    @property
    def problem(self) -> str | None:
        """Why nothing is being collected, or why a feed's records do not reach Kafka."""
        for feed in self._feeds.values():
            if problem := feed.writer.problem:
                return problem
        problems = [stream.problem for stream in self.streams]
        return f"no stream is working: {problems[0]}" if problems and all(problems) else None

    def plan(self, config: Config) -> dict[FeedRunner, Plan]:
        """May run on another thread. Blocks; raises DepthlineError or KafkaException."""
        added = {
            (name, leg): self._feeds.get((name, leg)) or FeedRunner(self._settings, name, leg, settings)
            for name, feed in config.feeds.items()
            for leg, settings in feed.legs.items()
        }
        self._feeds = self._feeds | added  # a new dict, since the event loop may be reading the old one
        plans = {}
        for (name, leg), runner in self._feeds.items():
            if (feed := config.feeds.get(name)) and leg in feed.legs:
                plans[runner] = runner.plan(
                    self._cluster, feed.legs[leg], self._shards(name, feed), feed.merging
                )
            else:
                plans[runner] = runner.plan_removal(is_replaced=feed is not None)
        return plans

    async def apply(self, config: Config, plans: dict[FeedRunner, Plan]) -> None:
        by_feed: dict[str, dict[FeedRunner, Plan]] = defaultdict(dict)
        for runner, plan in plans.items():
            runner.feed.silence_seconds = config.silence_seconds
            runner.feed.peers = config.peers
            by_feed[runner.feed.name][runner] = plan
        await asyncio.gather(*map(_apply_in_turn, by_feed.values()))

    def poll(self) -> None:
        """Does not block. Raises DepthlineError if Kafka has permanently refused a record."""
        for feed in self._feeds.values():
            feed.writer.poll()
        for stream in self.streams:
            if stream.task.done():
                stream.task.result()

    def handle_request(self, request: Request) -> None:
        """A request for a stream that is not running here is another producer's."""
        feed = self._feeds.get((request.feed, request.leg))
        if feed and (stream := feed.streams.get((request.stream, False))):
            stream.handle_request(request)

    async def close(self) -> DepthlineError | None:
        """End every stream, and flush to Kafka. Returns an error if any records were not acknowledged."""
        await asyncio.gather(*(feed.close() for feed in self._feeds.values()))
        deadline = monotonic() + _FLUSH_TIMEOUT_SECONDS
        counts: Counter[str] = Counter()
        for (name, _), feed in self._feeds.items():
            counts[name] += feed.writer.close(deadline)
        if not any(counts.values()):
            return None
        by_feed = ", ".join(f"{name}: {count:,}" for name, count in counts.items() if count)
        return DepthlineError(
            f"Kafka at {self._settings.kafka.bootstrap_servers} did not acknowledge the last "
            f"{sum(counts.values()):,} raw messages, which are lost ({by_feed})"
        )

    def _shards(self, name: str, feed: FeedConfig) -> list[Shard]:
        """The shards for every leg. Separate producers share no state, so they use the config alone."""
        for leg, settings in feed.legs.items() if feed.is_whole else ():
            if (running := self._feeds[name, leg]).streams:
                return settings.reshard(running.feed.settings, running.feed.shards)
        return next(iter(feed.legs.values())).shards()


async def _apply_in_turn(plans: dict[FeedRunner, Plan]) -> None:
    """Apply one feed's plans. A running leg restarts or ends only once the earlier ones are synced."""
    is_merged = all(runner.feed.leg for runner, plan in plans.items() if runner.streams or plan.shards)

    def turn(runner: FeedRunner) -> tuple[bool, bool]:
        """Legs start first and end last. A feed that becomes merged or stops being so must end first."""
        return bool(plans[runner].shards) != is_merged, bool(runner.streams)

    started: list[FeedRunner] = []
    for runner in sorted(plans, key=turn):
        if is_merged and runner.streams:
            await asyncio.gather(*(leg.wait_until_synced(_LEG_TIMEOUT_SECONDS) for leg in started))
            started.clear()
        earlier = set(runner.streams.values())
        await runner.apply(plans[runner])
        if not earlier.issuperset(runner.streams.values()):
            started.append(runner)
