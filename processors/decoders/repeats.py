"""Deduplicates the events that a venue resends on subscribing or resuming."""

from collections import Counter
from collections.abc import Iterator, Sequence
from hashlib import blake2b

from ..outbox import Event, Outbox

Seen = dict[int, set[int]]
"""The identities of the latest events by `ts_event`, in the order of arrival."""


class Identities:
    """Derives ids for one message's events from their contents. Identical events get distinct ids."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[object, ...]] = Counter()

    def of(self, *contents: object) -> int:
        """Returns a negative id, which cannot collide with a venue's."""
        self._counts[contents] += 1
        digest = blake2b(repr((contents, self._counts[contents])).encode(), digest_size=7).digest()
        return ~int.from_bytes(digest)


def new_events(out: Outbox, events: Sequence[Event], seen: Seen, times_kept: int) -> Iterator[Event]:
    """Yields one message's events, skipping and counting duplicates.

    An event older than all of `seen` counts as new, since the venue's clock may have stepped back, unless
    the message also holds a duplicate.
    """
    is_resent = len(seen) >= times_kept and any(_is_seen(event, seen) for event in events)
    oldest = min(seen) if is_resent else 0
    for event in events:
        if _is_seen(event, seen) or event.ts_event < oldest:
            out.note("skipped", "repeated trade", event.symbol)
        else:
            seen.setdefault(event.ts_event, set()).add(event.identity)
            yield event
    while len(seen) > times_kept:
        del seen[next(iter(seen))]


def _is_seen(event: Event, seen: Seen) -> bool:
    return event.identity in seen.get(event.ts_event, ())
