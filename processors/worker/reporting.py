"""Turns sessions' notes and statuses into metrics and log lines."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import get_args

from depthline.records.retirement import RETIRED
from depthline.runtime import metrics

from ..merge.session import MergedSession
from ..outbox import Note
from ..partition import Partition
from ..status import Status

log = logging.getLogger(__name__)

_counted_legs: set[tuple[str, str]] = set()
"""The legs that have gauges, so that they can be dropped when a leg is removed or reassigned."""


def report(feed: str, notes: Iterable[Note]) -> None:
    symbols = defaultdict(list)
    for kind, reason, symbol in notes:
        symbols[kind, reason].append(symbol)
    for (kind, reason), named in symbols.items():
        code = reason.partition(":")[0][:40]  # the details would explode label cardinality
        match kind:
            case "gap":
                metrics.GAPS.labels(feed, code).inc(len(named))
                log.info("%s %s: not live (%s)", feed, _abbreviate(named), reason)
            case "leg gap":
                leg, _, cause = reason.partition(": ")
                metrics.LEG_GAPS.labels(feed, leg).inc(len(named))
                log.info("%s %s: leg %s is not live (%s)", feed, _abbreviate(named), leg, cause)
            case "disagreement":
                metrics.DISAGREEMENTS.labels(feed, reason).inc(len(named))
                outcome = f"leg {reason} is overruled" if reason else "there is no evidence of which is right"
                log.warning("%s %s: the legs differ, and %s", feed, _abbreviate(named), outcome)
            case "resync":
                metrics.RESYNCS.labels(feed, code).inc(len(named))
            case "skipped":
                metrics.SKIPPED.labels(feed, reason).inc(len(named))
            case "check":
                metrics.CHECKS.labels(feed, reason).inc(len(named))
                if reason == "differed":
                    log.warning("%s %s: a snapshot differed from the live book", feed, _abbreviate(named))
            case "clock jump":
                metrics.CLOCK_JUMPS.labels(feed, "venue").inc(len(named))
                log.warning("%s: %s", feed, reason)
            case "dead letter":
                metrics.DEAD_LETTERS.labels("processor", feed).inc(len(named))
                log.warning("%s: records cannot be read; the dead_letters table has each cause", feed)
            case "internal error":
                metrics.INTERNAL_ERRORS.labels(feed).inc(len(named))
                log.error(
                    "%s: a record triggered a bug in Depthline; the stream's books will resync\n%s",
                    feed,
                    reason,
                )
            case "advice":
                log.warning("%s: %s", feed, reason)


def count_books(feeds: Iterable[str], partitions: Iterable[Partition]) -> None:
    sessions = [partition.session for partition in partitions if partition.session]
    _count_legs(session for session in sessions if isinstance(session, MergedSession))
    books = [
        (session.out.source.feed, book)
        for session in sessions
        for book in session.all_books
        if not book.reason.startswith(RETIRED)  # an earlier release's checkpoint may still hold it
    ]
    counts = Counter((feed, book.status) for feed, book in books)
    quarantined = Counter(feed for feed, book in books if book.is_quarantined)
    for feed in feeds:
        # A rate needs a zero to start from.
        metrics.DEAD_LETTERS.labels("processor", feed)
        metrics.INTERNAL_ERRORS.labels(feed)
        metrics.CLOCK_JUMPS.labels(feed, "venue")
        for outcome in ("differed", "unanswered"):
            metrics.CHECKS.labels(feed, outcome)
        metrics.QUARANTINED.labels(feed).set(quarantined[feed])
        for status in get_args(Status):
            metrics.BOOKS.labels(feed, status).set(counts[feed, status])


def _count_legs(sessions: Iterable[MergedSession]) -> None:
    counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for session in sessions:
        feed = session.out.source.feed
        metrics.DISAGREEMENTS.labels(feed, "")
        for name in session.legs.keys() | session.state.leg_names:
            statuses = session.legs[name].reported.values() if name in session.legs else ()
            # A leg that has never had a book lacks them all.
            counts[feed, name].update(statuses or ["down"] * len(session.all_books))
    for feed, name in _counted_legs - counts.keys():
        metrics.LEG_BOOKS.remove_by_labels({"feed": feed, "leg": name})
    _counted_legs.clear()
    for (feed, name), by_status in counts.items():
        _counted_legs.add((feed, name))
        metrics.DISAGREEMENTS.labels(feed, name)
        metrics.LEG_GAPS.labels(feed, name)
        for status in get_args(Status):
            metrics.LEG_BOOKS.labels(feed, name, status).set(by_status[status])


def _abbreviate(symbols: list[str]) -> str:
    return ", ".join(symbols[:3]) + (f" and {len(symbols) - 3} more" if len(symbols) > 3 else "")
