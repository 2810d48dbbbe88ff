"""What a hostile venue must not cost: books that its fault has nothing to do with."""

from itertools import pairwise

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.records import times
from depthline.records.times import SECOND
from tests.chaos import hostile
from tests.chaos.wrong_periods import is_same_coin, overlap

_MARGIN = 3 * SECOND
_AFTERMATH = PRESUMED_DOWN_SECONDS * SECOND
"""How long another fault may take to end `live`, as when a producer is killed."""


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


def disturbed_books(timelines, venue_of, episodes, disruptions):
    """Books that stopped being live, or started again, during a fault of their venue's fills.

    `disruptions` and the venue's other episodes are other causes.
    """
    of_fills = [episode for episode in episodes if episode.fault in hostile.OF_FILLS]
    others = [(one.venue, one.ts_start, one.ts_undone) for one in episodes if one not in of_fills]
    violations = []
    for (feed, symbol, topic), states in timelines.items():
        venue = venue_of[feed]
        causes = [(first, last) for cause, first, last in [*disruptions, *others] if cause in (None, venue)]
        ends = [state.end for state, following in pairwise(states) if following.starts_book]
        for end in ends + [state.end for state in states[-1:]]:
            episode = next((e for e in of_fills if e.venue == venue and e.ts_start <= end <= e.ts_end), None)
            if episode and not any(first - _MARGIN <= end <= last + _AFTERMATH for first, last in causes):
                violations.append(
                    f"{topic} {feed}:{symbol} stopped being live at {times.format_iso(end)}, "
                    f"with {episode.fault.__name__}"
                )
    return violations
