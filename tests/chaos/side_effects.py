"""What a hostile venue must not cost: the other books of its stream, and its trades."""

from collections import Counter
from itertools import groupby, pairwise

from depthline.kafka import topics
from depthline.records import avro, times
from depthline.records.times import SECOND
from tests.chaos import hostile
from tests.chaos.wrong_periods import is_same_coin, overlap

_FEEDS_WITH_TRADES = ("sodex", "layerakira", "hyperliquid")
_MARGIN = 3 * SECOND


def starved_books(timelines, venue_of, episodes, disruptions):
    """Books that were not live for most of the time in which another coin was crossed or delisted.

    An outage that began earlier, or with one of `disruptions` (a venue or None for all, a start and an end),
    has another cause.
    """
    violations = []
    for episode in episodes:
        if episode.fault not in (hostile.crossed_coin, hostile.delisted_coin):
            continue
        start, end = episode.ts_start, episode.ts_undone
        causes = [(first, last) for venue, first, last in disruptions if venue in (None, episode.venue)]
        for (feed, symbol, topic), states in timelines.items():
            if venue_of[feed] != episode.venue or is_same_coin(symbol, episode.symbol):
                continue
            spans = [(state.start, state.end) for state in states] + [(end, end)]
            outages = [
                (down, up)
                for (_, down), (up, _) in pairwise(spans)
                if start <= down < up and not any(a - _MARGIN <= down <= b + _MARGIN for a, b in causes)
            ]
            if (share := overlap(start, end, outages) / (end - start)) > 0.5:
                violations.append(
                    f"{topic} {feed}:{symbol} was not live for {share:.0%} of the time from "
                    f"{times.format_iso(start)}, with {episode.fault.__name__} {episode.symbol}"
                )
    return violations


def trades_not_once(venues, feeds, timelines, episodes, outputs):
    """No trade is ever doubled, and none is lost on a connection that lasts through a clock jump."""
    violations = []
    for (feed, symbol, _), states in timelines.items():
        feed_type = feeds[feed]["type"]
        if feed_type not in _FEEDS_WITH_TRADES:
            continue
        bodies = outputs.get((topics.TRADES, f"{feed}:{symbol}".encode()), [])
        published = Counter(
            (trade["trade_id"], trade["side"], trade["price"], trade["size"])
            for trade in map(avro.current(topics.TRADES).read, bodies)
        )
        jumps = [
            (episode.ts_start, episode.ts_undone)
            for episode in episodes
            if episode.fault is hostile.clock_jump and episode.venue == venues.by_feed_type[feed_type].name
        ]
        runs = [list(run) for _, run in groupby(states, lambda state: state.run)]
        connected = [(run[0].start + _MARGIN, run[-1].true_from - _MARGIN) for run in runs]
        made, due = Counter(), Counter()
        for trade in venues.true_trades(symbol):
            key = None if feed_type == "layerakira" else trade.trade_id, trade.side, trade.price, trade.size
            made[key] += 1
            due[key] += all(any(a <= trade.ts_event <= b for a, b in spans) for spans in (jumps, connected))
        for fault, trades in (("doubled or made up", published - made), ("lost", due - published)):
            if trades:
                violations.append(f"{feed}:{symbol}: {trades.total()} trades {fault}, such as {min(trades)}")
    return violations
