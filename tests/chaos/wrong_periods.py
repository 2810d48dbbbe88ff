"""Measures how long each book was live and wrong, and holds that to the bound of the fault that caused it."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, replace

from depthline.kafka import topics
from depthline.records import avro, raw, times
from depthline.records.references import FUNDING
from depthline.records.times import SECOND
from depthline.simulator.symbols import market_symbol
from tests.chaos import bounds, hostile

NO_FAULT = "no hidden fault"

_ON_TIME = 2 * SECOND
"""A true book that arrives within this long of its next change ends a period, as every feed lags a little."""


@dataclass
class Period:
    start: int
    end: int
    starts_book: bool
    is_only_late: bool  # each state was once true, and none went back


def periods(states):
    """Each starts when the true book moves on or a false one arrives, and ends with `live` or a true book."""
    found, period, previous = [], None, None
    for state in states:
        is_false = state.differs or (not state.starts_book and state.true_from < previous.true_from)
        if state.starts_book or (not is_false and state.start <= state.true_until + _ON_TIME):
            period = None
        start = state.start if is_false else max(state.start, state.true_until)
        if start < state.end:
            if period is None:
                found.append(period := Period(start, start, state.starts_book, True))
            period.end = state.end
            period.is_only_late &= not is_false
        previous = state
    return found


def measure(timelines, feeds, venue_of, episodes, producer_stops=(), unanswered_audits=None):
    """Returns the longest period and its bound by feed and kind of fault, and the violations.

    `venue_of` gives a feed's venue. `unanswered_audits` has spans of time by feed and symbol.
    """
    longest, violations = {}, []
    for (feed, symbol, topic), states in timelines.items():
        table = feeds[feed]
        own = [episode for episode in episodes if _affects(episode, venue_of[feed], symbol)]
        for episode in own:
            bound = hostile.KINDS[episode.fault].bound(table)
            longest.setdefault((feed, episode.fault.__name__), (0, bound))
        if table["type"] == "quicknode-l4-updates":
            states = [_allow_empty_while_delisted(state, own) for state in states]
        for period in periods(states):
            episode = next((one for one in reversed(own) if _caused(one, period)), None)
            kind, rule = _bound(episode, period)
            excluded = list(producer_stops)
            if rule is bounds.silent_corruption:
                excluded += (unanswered_audits or {}).get((feed, symbol), [])
            seconds = (period.end - period.start - overlap(period.start, period.end, excluded)) / SECOND
            bound = rule(table)
            if not bound and period.is_only_late and seconds <= bounds.TRANSIT:
                continue
            longest[feed, kind] = max(longest.get((feed, kind), (0, bound)), (seconds, bound))
            if not bound or seconds > bound:
                violations.append(
                    f"{topic} {feed}:{symbol} was live and {'stale' if period.is_only_late else 'wrong'} for "
                    f"{seconds:.1f} s from {times.format_iso(period.start)}, with {kind} (bound {bound} s)"
                )
    return longest, violations


def unanswered_audits(pipeline, outputs):
    """By feed and symbol, the span from each check that missed its deadline to the stream's next answer."""
    answers, spans = defaultdict(list), defaultdict(list)
    for topic in topics.of_feeds(pipeline.settings):
        for message in pipeline.messages(topic):
            source, records = raw.unpack(message.value())
            answers[source.feed, source.stream] += [
                one.ts_recv for one in records if one.kind == "snapshot" and one.symbol != FUNDING
            ]
    for (topic, _), bodies in outputs.items():
        for request in (avro.decode(topic, body) for body in bodies if topic == topics.CONTROL):
            asked, answered = request["ts_recv"], answers[request["feed"], request["stream"]]
            for answer in answered[bisect_right(answered, asked) :][:1]:
                if request["action"] == "check" and answer - asked > bounds.CHECK_DEADLINE * SECOND:
                    for symbol in request["symbols"]:
                        spans[request["feed"], symbol].append((asked, answer))
    return spans


def overlap(start, end, spans):
    """How much of the time from `start` to `end` is in at least one of the spans."""
    total = 0
    for first, last in sorted(spans):
        first, last = max(first, start), min(last, end)
        if first < last:
            total, start = total + last - first, last
    return total


def is_same_coin(symbol, other):
    return market_symbol(symbol) == market_symbol(other)


def _affects(episode, venue, symbol):
    is_of_one_coin = hostile.KINDS[episode.fault].of_one_coin
    return episode.venue == venue and (not is_of_one_coin or is_same_coin(symbol, episode.symbol))


def _caused(episode, period):
    """A book can already be a little late when a fault begins."""
    return episode.ts_start - _ON_TIME <= period.start <= episode.ts_end and period.end > episode.ts_start


def _bound(episode, period):
    if episode is None:
        return NO_FAULT, bounds.never
    fault = episode.fault
    if fault in (hostile.stale_snapshots, hostile.stale_first_snapshot):  # any reconnect starts a book
        fault = hostile.stale_first_snapshot if period.starts_book else hostile.stale_snapshots
    return fault.__name__, hostile.KINDS[fault].bound


def _allow_empty_while_delisted(state, episodes):
    """This stream shows a coin that it does not list as a book with no orders, which is what it then is."""
    for episode in episodes if state.is_empty else ():
        if episode.fault is hostile.delisted_coin and episode.ts_start <= state.start <= episode.ts_end:
            return replace(state, differs=False, true_until=episode.ts_undone)
    return state
