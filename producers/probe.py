"""Checks a feed by connecting once, with the producer's own code and without Kafka."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from time import monotonic
from typing import Any

from msgspec.structs import replace

from depthline.runtime.errors import DepthlineError

from . import fills
from .config import FeedConfig
from .connection import AnyConnection
from .errors import FeedError, RateLimitError
from .feed import Feed
from .publisher import Publisher
from .registry import FEEDS
from .sharding import Shard
from .tasks import run_concurrently

_BASE_TIMEOUT_SECONDS = 45
_TIMEOUT_SECONDS_PER_SYMBOL = 0.25  # subscriptions and snapshots are rate-limited


class _ProbePassed(Exception):
    pass


def check(name: str, table: Mapping[str, object]) -> str:
    """Connect, subscribe and fetch every book. Blocks. Returns a summary, or raises DepthlineError."""
    summaries, failures = [], []
    for leg, settings in FeedConfig.of(name, table).legs.items():
        prefix = f"leg {leg}: " if leg else ""
        if hasattr(settings, "statistics"):  # they are on by default, so they must not fail a config
            settings = replace(settings, statistics=False)
        try:
            summaries.append(prefix + _check(Feed(name, settings, leg)))
        except FeedError as error:
            failures.append(f"{prefix}{error}")
    if failures:
        raise DepthlineError(f"feed {name}: {'; '.join(failures)}")
    return "; ".join(summaries)


def _check(feed: Feed[Any]) -> str:
    settings, started = feed.settings, monotonic()
    asyncio.run(_probe_feed(feed))
    shards = settings.shards()
    books = "all markets" if shards[0].symbols is None else _pluralize(len(settings.symbols), "book")
    trades = " with fills" if getattr(settings, "trades", False) else ""
    private = " and the private stream" if any(shard.private for shard in shards) else ""
    return (
        f"{settings.type}, {books}{trades}{private} on {_pluralize(len(shards), 'connection')}, "
        f"in {monotonic() - started:.1f} s"
    )


async def _probe_feed(feed: Feed[Any]) -> None:
    seconds = _BASE_TIMEOUT_SECONDS + _TIMEOUT_SECONDS_PER_SYMBOL * len(feed.settings.symbols)
    try:
        async with asyncio.timeout(seconds):
            await run_concurrently(*(_probe_stream(feed, shard) for shard in feed.shards))
    except TimeoutError:
        raise FeedError("no answer", f"the venue did not send every book within {seconds:.0f} s") from None
    finally:
        await feed.rest.close()


async def _probe_stream(feed: Feed[Any], shard: Shard) -> None:
    def report_error(subject: str, error: FeedError) -> None:
        # A rate limit is waited out, but for fills it means that the plan has no room.
        if subject == fills.SUBJECT or not isinstance(error, RateLimitError):
            errors.append(FeedError(subject, error) if subject else error)

    async def raise_outcome() -> None:
        while not (errors or connection.is_synced):
            await asyncio.sleep(0.02)
        raise errors[0] if errors else _ProbePassed

    errors: list[FeedError] = []
    connection_class = FEEDS[feed.settings.type]
    publisher = Publisher(feed.source(shard), send=len, now=feed.clock.now)
    connection: AnyConnection = connection_class(feed, shard, publisher, report_error)
    await feed.rate_limiter(connection_class.connect_rate_limit).acquire()
    with suppress(_ProbePassed):
        await run_concurrently(connection.run(), raise_outcome())


def _pluralize(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
