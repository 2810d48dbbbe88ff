"""Turns sessions' notes and statuses into metrics and log lines."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import get_args

from depthline.runtime import metrics

from ..outbox import Note
from ..partition import Partition
from ..status import Status

log = logging.getLogger(__name__)


def report(feed: str, notes: Iterable[Note]) -> None:
    symbols = defaultdict(list)
    for kind, reason, symbol in notes:
        symbols[kind, reason].append(symbol)
    for (kind, reason), named in symbols.items():
        code = reason.partition(":")[0][:40]  # the details would make a series of every event
        match kind:
            case "gap":
                metrics.GAPS.labels(feed, code).inc(len(named))
                more = f" and {len(named) - 3} more" if len(named) > 3 else ""
                log.info("%s %s%s: not live (%s)", feed, ", ".join(named[:3]), more, reason)
            case "resync":
                metrics.RESYNCS.labels(feed, code).inc(len(named))
            case "skipped":
                metrics.SKIPPED.labels(feed, reason).inc(len(named))
            case "dead letter":
                metrics.DEAD_LETTERS.labels("processor", feed).inc(len(named))
                log.warning("%s: records cannot be read; the dead_letters table has each cause", feed)
            case "internal error":
                metrics.INTERNAL_ERRORS.labels(feed).inc(len(named))
                log.error(
                    "%s: a bug in Depthline raised on a record; its books will resync\n%s", feed, reason
                )
            case "advice":
                log.warning("%s: %s", feed, reason)


def count_books(feeds: Iterable[str], partitions: Iterable[Partition]) -> None:
    counts = Counter(
        (partition.feed, book.status)
        for partition in partitions
        if partition.session
        for book in partition.session.books.by_symbol.values()
    )
    for feed in feeds:
        # A rate needs a zero to start from.
        metrics.DEAD_LETTERS.labels("processor", feed)
        metrics.INTERNAL_ERRORS.labels(feed)
        for status in get_args(Status):
            metrics.BOOKS.labels(feed, status).set(counts[feed, status])
