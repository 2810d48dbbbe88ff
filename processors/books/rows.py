"""A venue's values as fragments of Avro rows.

Books hold these fragments rather than numbers, so a message is made by joining bytes. A number has one
shortest encoding, which sorts as the number does: the fragments serve as keys as well.

Whatever cannot be encoded exactly raises ValueError or TypeError.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from depthline.config.limits import DECIMALS, TEXT_CHARACTERS
from depthline.records import numbers
from depthline.records.numbers import UNITS_PER_PLACE
from depthline.records.wire import NULL, SOME, decimal, long, string

Place = bytes
"""A side and a price."""

Quantity = bytes
"""A size and an optional count of orders. A level's row is its place and then its quantity."""

Levels = dict[Place, Quantity]

Encoded = TypeVar("Encoded")

BID = long(0)
ASK = long(1)
ZERO = decimal(0)
NO_STAMP = NULL + NULL

LAST_MILLISECOND = 2**63 // 10**6


class Memo(dict[Any, Encoded]):
    """Remembers encodings, since a market repeats its values. It starts afresh when full."""

    def __init__(
        self, encode: Callable[[Any], Encoded], key_type: type = str, capacity: int = 32_768
    ) -> None:
        self._encode = encode
        self._key_type = key_type
        self._capacity = capacity

    def __missing__(self, key: object) -> Encoded:
        encoded = self._encode(key)
        if type(key) is self._key_type:  # True equals 1, but must not be taken for it
            if len(self) >= self._capacity:
                self.clear()
            self[key] = encoded
        return encoded


class Numbers(Memo[bytes]):
    """Encoded numbers, each followed by `suffix`. A third of level sizes are new, so a miss is quick too."""

    def __init__(self, suffix: bytes = b"") -> None:
        super().__init__(lambda value: number(value) + suffix)
        self._suffix = suffix

    def __missing__(self, key: object) -> bytes:
        if type(key) is str and len(key) <= DECIMALS and key.isascii() and len(self) < self._capacity:
            whole, _, fraction = key.partition(".")
            if (digits := whole + fraction).isdigit():
                encoded = self[key] = decimal(int(digits) * UNITS_PER_PLACE[len(fraction)]) + self._suffix
                return encoded
        return super().__missing__(key)


def number(value: object) -> bytes:
    return decimal(numbers.parse(value))


def whole(value: object, below: int = 2**63) -> int:
    """An id, count or time, which some venues put in quotes."""
    if type(value) is str and value.isascii() and value.isdigit() and len(value) <= 20:
        value = int(value)
    if type(value) is not int or not 0 <= value < below:
        raise ValueError(f"{value!r:.60} is not a whole number below {below}")
    return value


def text(value: object) -> str:
    if type(value) is not str:
        raise TypeError(f"{value!r:.60} is not text")
    if len(value) > TEXT_CHARACTERS:
        raise ValueError(f"{value!r:.60}... is over the limit of {TEXT_CHARACTERS} characters")
    return value


def optional_text(value: object) -> bytes:
    return NULL if value is None or value == "" else SOME + string(text(value))


def nanoseconds(milliseconds: object) -> int:
    return whole(milliseconds, LAST_MILLISECOND) * 1_000_000


def stamp(ts_event: int | None, height: int | None) -> bytes:
    """The two fields by which a message says how far the venue had got."""
    return (NULL if ts_event is None else SOME + long(ts_event)) + (
        NULL if height is None else SOME + long(height)
    )


def emptied(quantity: Quantity) -> Quantity:
    """What removes a level. It counts orders only if the level did."""
    size_bytes = 1 + quantity[0] // 2
    return ZERO + (NULL if quantity[size_bytes:] == NULL else COUNTS[0])


BIDS = Memo(lambda price: BID + number(price))
ASKS = Memo(lambda price: ASK + number(price))
SIZES = Numbers()
UNCOUNTED = Numbers(NULL)
"""A size as the quantity of a level whose orders the venue does not count."""
COUNTS = Memo(lambda orders: SOME + long(whole(orders, 2**32)), int, 4096)
USERS = Memo(lambda user: string(text(user).lower()))
