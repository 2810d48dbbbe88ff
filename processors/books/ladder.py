"""The price levels of one book."""

from abc import ABC, abstractmethod
from bisect import bisect
from heapq import heapify, heappop, heappush
from itertools import chain
from typing import Generic, TypeVar

from depthline.records import wire

from .rows import ASK, Levels, Place, Quantity, emptied

Level = TypeVar("Level")

_LEAST = wire.decimal(1)
"""Only a quantity of no size sorts before this."""

_INVERT = bytes(range(255, -1, -1))


class Depth(ABC, Generic[Level]):
    """A change costs the same at any depth: levels are in a dict, and heaps find only the best of each side.

    A removed level stays in its heap until it surfaces, or such levels are a fifth of the heaps. Bids are
    there with every byte inverted, so that the highest comes first.
    """

    __slots__ = ("_asks", "_bids", "levels")

    def __init__(self, levels: dict[Place, Level]) -> None:
        self.levels = levels
        self._build_heaps()

    @abstractmethod
    def settle(self) -> list[bytes]:
        """Bring `levels` up to date with the current record, and return a row for each that now differs."""

    @abstractmethod
    def row(self, place: Place) -> bytes: ...

    def best(self) -> tuple[Place | None, Place | None]:
        levels, bids, asks = self.levels, self._bids, self._asks
        while bids and (bid := bids[0].translate(_INVERT)) not in levels:
            heappop(bids)
        while asks and asks[0] not in levels:
            heappop(asks)
        return bid if bids else None, asks[0] if asks else None

    def level_rows(self) -> list[bytes]:
        """Every level, each side best first."""
        return [*map(self.row, chain(*self._sides()))]

    def _enter(self, place: Place) -> None:
        """Call this once the level is in `levels`."""
        if len(self._bids) + len(self._asks) > 5 * len(self.levels) // 4 + 64:
            self._build_heaps()
        elif place[0]:
            heappush(self._asks, place)
        else:
            heappush(self._bids, place.translate(_INVERT))

    def _sides(self) -> tuple[list[Place], list[Place]]:
        places = sorted(self.levels)
        bids = bisect(places, ASK)
        return places[:bids][::-1], places[bids:]

    def _build_heaps(self) -> None:
        self._bids = [place.translate(_INVERT) for place in self.levels if place < ASK]
        self._asks = [place for place in self.levels if place > ASK]
        heapify(self._bids)
        heapify(self._asks)


class Ladder(Depth[Quantity]):
    """The levels of a feed that sends levels."""

    __slots__ = ("changes",)

    def __init__(self, levels: Levels | None = None) -> None:
        super().__init__(levels or {})
        self.changes: Levels = {}
        """What the current record does to it."""

    def settle(self) -> list[bytes]:
        levels, changes, self.changes = self.levels, self.changes, {}
        rows = []
        for place, quantity in changes.items():
            if quantity < _LEAST:
                if levels.pop(place, None):
                    rows.append(place + quantity)
            elif (old := levels.get(place)) != quantity:
                levels[place] = quantity
                rows.append(place + quantity)
                if not old:
                    self._enter(place)
        return rows

    def row(self, place: Place) -> bytes:
        return place + self.levels[place]

    def become(self, levels: Levels) -> None:
        self.changes = {
            place: emptied(old) for place, old in self.levels.items() if place not in levels
        } | levels

    def trim(self, depth: int) -> None:
        """Also remove whatever the changes leave beyond each side's best `depth` levels."""
        after = Ladder(present(self.levels | self.changes))
        self.changes |= {
            place: emptied(after.levels[place]) for side in after._sides() for place in side[depth:]
        }


def cross(bid: Place | None, ask: Place | None) -> bool:
    return bid is not None and ask is not None and bid[1:] >= ask[1:]


def present(levels: Levels) -> Levels:
    return {place: quantity for place, quantity in levels.items() if quantity >= _LEAST}
