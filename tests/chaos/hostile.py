"""The faults of a venue that cannot be seen at once. A venue has one at a time, so that none adds to another.

A fault is a generator: it acts, yields the seconds to wait, and goes on. A lasting fault outlasts its bound,
so a pipeline that only waits for the end fails.
"""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from depthline.demo import audit
from depthline.records.times import SECOND
from tests.chaos import bounds

_PAST_THE_BOUND_SECONDS = 3
_REST_SECONDS = 4


def frozen_source(venue, symbol, seconds, rng):
    venue.freeze()
    yield seconds
    venue.thaw()


def silent_stream(venue, symbol, seconds, rng):
    venue.go_silent()
    yield from _outlast_connections(venue, seconds)


def muted_book(venue, symbol, seconds, rng):
    venue.mute(symbol)
    yield from _outlast_connections(venue, seconds)


def another_pair(venue, symbol, seconds, rng):
    venue.mislabeled.add(symbol)
    yield seconds
    venue.mislabeled.remove(symbol)


def delisted_coin(venue, symbol, seconds, rng):
    venue.delist(symbol)
    yield seconds
    venue.relist(symbol)


def crossed_coin(venue, symbol, seconds, rng):
    venue.cross(symbol)
    yield 25
    venue.uncross(symbol)


def silent_drop(venue, symbol, seconds, rng):
    venue.drop_next_diffs(symbol)
    yield seconds


def altered_size(venue, symbol, seconds, rng):
    venue.alter_next_size(symbol)
    yield seconds


def restarted_ids(venue, symbol, seconds, rng):
    venue.restart_ids()
    yield seconds


def unannounced_epoch(venue, symbol, seconds, rng):
    venue.restart_epoch(announce=False, coin=rng.choice([None, symbol]))
    yield seconds


def clock_jump(venue, symbol, seconds, rng):
    """One way, and then back."""
    for offset in (rng.choice([-1, 1]) * rng.uniform(120, 3600), 0):
        venue.set_clock(offset)
        yield max(seconds, bounds.TRANSIT + _PAST_THE_BOUND_SECONDS)


def stale_snapshots(venue, symbol, seconds, rng):
    """In the stream, and in answer to the next audit."""
    venue.serve_stale_snapshots()
    for _ in range(3):
        yield 5
        venue.resend_snapshots()
    venue.serve_fresh_snapshots()


def stale_first_snapshot(venue, symbol, seconds, rng):
    venue.serve_stale_snapshots()
    yield 3
    getattr(venue, "expire_sessions", venue.disconnect)()
    yield 3
    venue.serve_fresh_snapshots()
    yield seconds


def repeated_snapshots(venue, symbol, seconds, rng):
    venue.resend_snapshots()
    venue.resend_snapshots()
    yield 1


def unanswered_checks(venue, symbol, seconds, rng):
    venue.withhold_snapshots = True
    yield 25
    venue.withhold_snapshots = False


def another_level(venue, symbol, seconds, rng):
    venue.granted_depth = 10
    venue.disconnect()
    yield 15
    venue.granted_depth = None
    venue.disconnect()


def cut_fills(venue, symbol, seconds, rng):
    venue.disconnect_fills()
    yield 2


def stalled_fills(venue, symbol, seconds, rng):
    """At times for longer than a producer waits."""
    venue.stall_fills()
    yield rng.uniform(2, 16)
    venue.resume_fills()


def refused_fills(venue, symbol, seconds, rng):
    venue.refuse_trades(rng.choice([None, symbol]))
    venue.disconnect_fills()
    yield 4
    venue.grant_trades()


def dropped_fills(venue, symbol, seconds, rng):
    venue.drop_next_fills()
    dropped = len(venue.dropped_frames)
    while len(venue.dropped_frames) == dropped and any(
        client.carries_fills for client in list(venue.clients)
    ):
        yield 0.5
    yield 2


def repeated_fills(venue, symbol, seconds, rng):
    venue.repeat_next_fills()
    yield 2


def refused_trades(venue, symbol, seconds, rng):
    venue.refuse_trades(symbol)
    venue.disconnect()
    yield 8
    venue.grant_trades()


def _outlast_connections(venue, seconds):
    affected = list(venue.clients)
    yield seconds
    if any(client in venue.clients for client in affected):
        venue.disconnect()


class Kind(NamedTuple):
    bound: Callable
    venues: tuple = ()  # all, if empty
    of_one_coin: bool = False


_WITH_FILLS = ("hydromancer", "quicknode")
OF_FILLS = {
    cut_fills: Kind(bounds.never, _WITH_FILLS),
    stalled_fills: Kind(bounds.never, _WITH_FILLS),
    refused_fills: Kind(bounds.never, _WITH_FILLS),
    dropped_fills: Kind(bounds.never, ("hydromancer",)),  # nothing on QuickNode's stream could show it
    repeated_fills: Kind(bounds.never, _WITH_FILLS),
}
"""These must not disturb a book."""
KINDS = {
    frozen_source: Kind(bounds.stopped_stream),
    silent_stream: Kind(bounds.stopped_stream),
    muted_book: Kind(bounds.stopped_book, of_one_coin=True),
    another_pair: Kind(bounds.stopped_book, ("layerakira",), of_one_coin=True),
    delisted_coin: Kind(bounds.stopped_book, of_one_coin=True),
    crossed_coin: Kind(bounds.never, of_one_coin=True),
    silent_drop: Kind(bounds.silent_corruption, ("quicknode",), of_one_coin=True),
    altered_size: Kind(bounds.silent_corruption, ("quicknode",), of_one_coin=True),
    restarted_ids: Kind(bounds.restart, ("sodex", "layerakira")),
    unannounced_epoch: Kind(bounds.restart, ("hydromancer",)),
    clock_jump: Kind(bounds.clock_jump),
    stale_snapshots: Kind(bounds.never),
    stale_first_snapshot: Kind(bounds.restart),
    repeated_snapshots: Kind(bounds.never, ("quicknode", "sodex", "hyperliquid")),
    unanswered_checks: Kind(bounds.never, ("hydromancer", "quicknode", "sodex", "layerakira")),
    another_level: Kind(bounds.never, ("sodex",)),
    refused_trades: Kind(bounds.never, ("sodex", "layerakira", "hyperliquid"), of_one_coin=True),
    **OF_FILLS,
}


@dataclass
class Episode:
    """One fault on one venue."""

    fault: Callable
    venue: str
    symbol: str
    ts_start: int
    ts_undone: int = 0
    ts_end: int = 0  # after a rest, in which the venue has no other fault of these


class HostileVenues:
    def __init__(self, venues, feeds, rng):
        self.episodes = []
        self._rng = rng
        self._tables = {venues.by_feed_type[audit.true_type(table)]: table for table in feeds.values()}
        self._running = {}  # by venue: when its next step is due, and its steps
        self._uses = Counter()  # by fault, and by fault and venue

    @property
    def is_idle(self):
        return not self._running

    @property
    def has_tried_every_kind(self):
        return all(self._uses[fault] for fault in KINDS)

    def inject(self):
        """Starts the least tried fault that a free venue can have. Returns its episode, or None."""
        choices = [
            (fault, venue)
            for fault, kind in KINDS.items()
            for venue in self._tables
            if venue not in self._running and (venue.name in kind.venues or not kind.venues)
        ]
        if not choices:
            return None
        self._rng.shuffle(choices)

        def rank(choice):
            """Of new kinds, those that few venues can have go first."""
            fault = choice[0]
            return (1, self._uses[choice]) if self._uses[fault] else (0, len(KINDS[fault].venues) or 5)

        return self.start(*min(choices, key=rank))

    def start(self, fault, venue):
        self._uses.update([fault, (fault, venue)])
        episode = Episode(fault, venue.name, self._rng.choice(self._tables[venue]["symbols"]), time.time_ns())
        self.episodes.append(episode)
        self._running[venue] = 0, self._steps(episode, venue)
        self.advance()
        return episode

    def advance(self):
        for venue, (due, steps) in list(self._running.items()):
            if due <= time.monotonic():
                del self._running[venue]
                if seconds := next(steps, None):
                    self._running[venue] = time.monotonic() + seconds, steps

    def _steps(self, episode, venue):
        seconds = KINDS[episode.fault].bound(self._tables[venue]) + _PAST_THE_BOUND_SECONDS
        yield from episode.fault(venue, episode.symbol, seconds, self._rng)
        episode.ts_undone = time.time_ns()
        episode.ts_end = episode.ts_undone + _REST_SECONDS * SECOND
        yield _REST_SECONDS
