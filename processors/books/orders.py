"""The resting orders of one book, and the rows that their changes make."""

from depthline.records.wire import NULL, decimal, long, read_long

from .ladder import Depth
from .rows import COUNTS, ZERO, Memo, Place

Order = tuple[bytes, Place, bytes, bytes]
"""User, place, size, and a tail of id, priority and detail. Joined, they are the end of the order's row."""

ADD, UPDATE, REMOVE = (long(action) for action in range(3))

STEP = 1 << 20
"""The room between the priorities of two orders that joined the back of a queue."""

# A level's size and its count of orders share one integer, so that one addition updates both.
_COUNT_BITS = 32
_COUNT_MASK = (1 << _COUNT_BITS) - 1
_WEIGHTS = Memo(lambda size: (int.from_bytes(size[1:]) << _COUNT_BITS) + (size != ZERO), bytes)
_GONE = ZERO + COUNTS[0]
_join = b"".join


class Contradiction(Exception):
    """The venue said something that cannot be true of this book, so an earlier change was missed."""


class Orders(Depth[int]):
    """No queue is kept for a level. Each order's priority says where it stands, and is unique in the book.

    `status` is the venue's word for a change, as an optional Avro string.
    """

    __slots__ = ("_moved", "last_priority", "resting", "room", "rows")

    def __init__(
        self,
        resting: dict[int, Order] | None = None,
        room: dict[int, int] | None = None,
        last_priority: int = 0,
    ) -> None:
        self.resting = resting or {}
        self.room = room or {}
        """How many priorities are free just ahead of an order, where that is less than STEP."""
        self.last_priority = last_priority
        self.rows: list[bytes] = []
        """The changes that have not been sent."""
        self._moved: dict[Place, int] = {}
        """How much the current record has added to each level."""
        totals: dict[Place, int] = {}
        for _, place, size, _ in self.resting.values():
            totals[place] = totals.get(place, 0) + _WEIGHTS[size]
        super().__init__({place: total for place, total in totals.items() if total})

    def add(
        self,
        order_id: int,
        user: bytes,
        place: Place,
        size: bytes,
        detail: bytes = NULL,
        status: bytes = NULL,
        before: int | None = None,
    ) -> None:
        """Put an order at the back of its queue, or just ahead of the order `before`."""
        if order_id in self.resting:
            raise Contradiction(f"order added twice: {order_id}")
        if before is None:
            priority = self.last_priority = self.last_priority + STEP
        else:
            priority = self._squeeze(order_id, place, before)
        signed_id = order_id if order_id < 0x8000000000000000 else order_id - 0x10000000000000000
        tail = _join((long(signed_id), long(priority), detail))
        self.resting[order_id] = (user, place, size, tail)
        self.rows.append(_join((ADD, status, user, place, size, tail)))
        self._moved[place] = self._moved.get(place, 0) + _WEIGHTS[size]

    def remove(self, order_id: int, status: bytes = NULL) -> None:
        try:
            user, place, size, tail = self.resting.pop(order_id)
        except KeyError:
            raise Contradiction(f"unknown order: {order_id} was removed") from None
        if self.room:
            self.room.pop(order_id, None)
        self.rows.append(_join((REMOVE, status, user, place, size, tail)))
        self._moved[place] = self._moved.get(place, 0) - _WEIGHTS[size]

    def resize(
        self,
        order_id: int,
        size: bytes,
        status: bytes = NULL,
        *,
        was: bytes | None = None,
        at: Place | None = None,
    ) -> None:
        """The order keeps its place in the queue. `was` and `at` are the venue's word on it, if any."""
        if order_id not in self.resting:
            raise Contradiction(f"unknown order: {order_id} was updated")
        user, place, old_size, tail = self.resting[order_id]
        if was not in (None, old_size) or at not in (None, place):
            raise Contradiction(f"order differs: the venue had another size or price for {order_id}")
        self.resting[order_id] = (user, place, size, tail)
        self.rows.append(_join((UPDATE, status, user, place, size, tail)))
        self._moved[place] = self._moved.get(place, 0) + _WEIGHTS[size] - _WEIGHTS[old_size]

    def move(self, order_id: int, size: bytes, before: int | None = None) -> None:
        """Give a resting order another place in its queue. That is one update."""
        user, place, _, tail = self.resting[order_id]
        _, detail_start = read_long(tail, read_long(tail)[1])
        self.remove(order_id)
        self.rows.pop()
        self.add(order_id, user, place, size, tail[detail_start:], before=before)
        self.rows[-1] = UPDATE + self.rows[-1][len(ADD) :]

    def priority(self, order_id: int) -> int:
        tail = self.resting[order_id][3]
        return read_long(tail, read_long(tail)[1])[0]

    def settle(self) -> list[bytes]:
        levels, moved, self._moved = self.levels, self._moved, {}
        rows = []
        for place, growth in moved.items():
            if not growth:
                continue
            if total := levels.get(place):
                if not (total := total + growth):
                    del levels[place]
                    rows.append(place + _GONE)
                    continue
                levels[place] = total
            else:
                total = levels[place] = growth
                self._enter(place)
            rows.append(place + decimal(total >> _COUNT_BITS) + COUNTS[total & _COUNT_MASK])
        return rows

    def row(self, place: Place) -> bytes:
        total = self.levels[place]
        return place + decimal(total >> _COUNT_BITS) + COUNTS[total & _COUNT_MASK]

    def order_rows(self) -> list[bytes]:
        """Every order, as a snapshot's rows."""
        head = ADD + NULL
        return [head + _join(order) for order in self.resting.values()]

    def _squeeze(self, order_id: int, place: Place, before: int) -> int:
        """Take half of the room ahead of `before`, and return the priority there."""
        if before not in self.resting or self.resting[before][1] != place:
            raise Contradiction(
                f"unknown order: {order_id} went ahead of {before}, which is not at its price"
            )
        if self.room.get(before, STEP) < 2:
            queue = [other for other, order in self.resting.items() if order[1] == place]
            for other in sorted(queue, key=self.priority):
                self.move(other, self.resting[other][2])
        half = self.room[order_id] = self.room[before] = self.room.get(before, STEP) // 2
        return self.priority(before) - half
