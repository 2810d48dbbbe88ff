"""What the books have to say to operators, as metrics and log lines."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import get_args

from depthline.runtime import metrics

from ..books.book import Status
from ..books.outbox import Note
from ..partition import Partition

log = logging.getLogger(__name__)


def report(feed: str, notes: Iterable[Note]) -> None:
    symbols = defaultdict(list)
    for kind, reason, symbol in notes:
        symbols[kind, reason].append(symbol)
    for (kind, reason), named in symbols.items():
        cause = reason.partition(":")[0][:40]  # the details would make a series of every event
        books = ", ".join(named[:3]) + (f" and {len(named) - 3} more" if len(named) > 3 else "")
        if kind == "gap":
            metrics.GAPS.labels(feed, cause).inc(len(named))
            log.info("%s %s: not live (%s)", feed, books, reason)
        elif kind == "resync":
            metrics.RESYNCS.labels(feed, cause).inc(len(named))
        elif kind == "skipped":
            metrics.SKIPPED.labels(feed, reason).inc(len(named))
        elif kind == "dead letter":
            metrics.DEAD_LETTERS.labels("processor", feed).inc(len(named))
            log.warning("%s: records cannot be read; the dead_letters table has each cause", feed)
        else:
            log.warning("%s: %s", feed, reason)


def count_books(feeds: Iterable[str], partitions: Iterable[Partition]) -> None:
    counts = Counter(
        (partition.feed, book.status)
        for partition in partitions
        if partition.stream
        for book in partition.stream.books.by_symbol.values()
    )
    for feed in feeds:
        metrics.DEAD_LETTERS.labels("processor", feed)  # a rate needs a zero to start from
        for status in get_args(Status):
            metrics.BOOKS.labels(feed, status).set(counts[feed, status])
