"""Tries a feed once, with no Kafka, by the same code that runs it."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from time import monotonic
from typing import Any

from depthline.records.record import Source
from depthline.runtime.errors import DepthlineError

from .connection import AnyConnection, Feed
from .failures import Failure, RateLimited
from .publisher import Publisher
from .registry import FEEDS, feed_settings
from .settings import Shard
from .tasks import together

_SECONDS = 45
_SECONDS_PER_SYMBOL = 0.25  # subscriptions and snapshots are paced


class _Passed(Exception):
    pass


def check(name: str, table: Mapping[str, object]) -> str:
    """Connect, subscribe and fetch every book. Blocks. Says what worked, or raises DepthlineError."""
    settings = feed_settings(name, table)
    started = monotonic()
    try:
        asyncio.run(_try_feed(Feed(name, settings)))
    except Failure as failure:
        raise DepthlineError(f"feed {name}: {failure}") from None
    shards = settings.shards()
    books = "all markets" if shards[0].symbols is None else _count(len(settings.symbols), "book")
    private = " and the private stream" if any(shard.private for shard in shards) else ""
    return (
        f"{settings.type}, {books}{private} on {_count(len(shards), 'connection')}, "
        f"in {monotonic() - started:.1f} s"
    )


async def _try_feed(feed: Feed[Any]) -> None:
    seconds = _SECONDS + _SECONDS_PER_SYMBOL * len(feed.settings.symbols)
    try:
        async with asyncio.timeout(seconds):
            await together(*(_try_stream(feed, shard) for shard in feed.settings.shards()))
    except TimeoutError:
        raise Failure("no answer", f"the venue did not give every book within {seconds:.0f} s") from None
    finally:
        await feed.rest.close()


async def _try_stream(feed: Feed[Any], shard: Shard) -> None:
    def report(subject: str, failure: Failure) -> None:
        if not isinstance(failure, RateLimited):  # being told to slow down is no fault
            troubles.append(Failure(subject, failure) if subject else failure)

    async def judge() -> None:
        while not (troubles or connection.is_settled):
            await asyncio.sleep(0.02)
        raise troubles[0] if troubles else _Passed

    troubles: list[Failure] = []
    kind = FEEDS[feed.settings.type]
    publisher = Publisher(Source(feed.name, feed.settings.type, shard.stream, shard.private), send=len)
    connection: AnyConnection = kind(feed, shard, publisher, report)
    await feed.pacer(kind.connect_pace).turn()
    with suppress(_Passed):
        await together(connection.run(), judge())


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
