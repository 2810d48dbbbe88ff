"""The Rust engine in `engine/`: books, digests and the encoding of their messages.

It has no I/O, no clock and no policy. Times are ns, and `now` is the `ts_recv` that messages get.
"""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, final

__all__ = [
    "Block",
    "Contradiction",
    "Crossed",
    "Engine",
    "InvalidInput",
    "Known",
    "Levels",
    "Unreadable",
    "copy_book",
    "differences",
    "follow",
    "is_in_sequence",
    "known",
    "release",
    "retract",
    "take_progress",
    "unpack_raw",
]

_Message: TypeAlias = tuple[str, bytes, bytes]
_Row: TypeAlias = tuple[str, str, int | None]
_Position: TypeAlias = tuple[int, int]
"""A block's height and `ts_event`."""
_Leg: TypeAlias = tuple[str, Engine, bool]
"""A leg's name, its engine, and whether it is current enough to supply a book."""

class InvalidInput(ValueError):
    """A venue's message cannot be read, or is over a limit."""

@final
class Levels:
    """One message's price levels. Size zero removes a level. For a duplicate price, the last wins."""

    def __new__(cls, bids: Sequence[tuple[Any, ...]], asks: Sequence[tuple[Any, ...]]) -> Levels:
        """Each side is a list of `(price, size)` or `(price, size, orders)`.

        Prices and sizes are the venue's own strings or integers. Raises InvalidInput rather than round.
        """

    def __len__(self) -> int: ...
    @property
    def digest(self) -> int:
        """The digest of a book that holds exactly these levels."""

    @property
    def is_crossed(self) -> bool: ...
    def sides(self) -> tuple[list[_Row], list[_Row]]:
        """The constructor arguments that recreate these levels."""

@final
class Block:
    """One message's order events, or a snapshot's orders.

    Parsing raises InvalidInput only if the whole message is unreadable. An event that is unreadable by itself
    is reported when it is used.
    """

    @staticmethod
    def from_l4_updates(payload: bytes) -> Block:
        """From QuickNode's StreamL4BookUpdates."""

    @staticmethod
    def from_l4_book(payload: bytes, coin: str) -> Block:
        """From QuickNode's StreamL4Book. A diff that names no coin belongs to `coin`."""

    @property
    def ts_event(self) -> int: ...
    @property
    def height(self) -> int: ...
    @property
    def is_snapshot(self) -> bool: ...
    @property
    def has_unknown_fields(self) -> bool: ...
    @property
    def checksum(self) -> int:
        """The checksum of the message's bytes."""

    @property
    def symbols(self) -> list[str]: ...
    def digest(self, symbol: str) -> int:
        """The `digest` of a book that holds exactly this snapshot's orders. Raises InvalidInput."""

@final
class OrderStatuses:
    """Every status in a diff of StreamL4Book, or the untriggered stop orders in a snapshot."""

    def __new__(cls, payload: bytes) -> OrderStatuses:
        """Raises InvalidInput only where `Block.from_l4_book` does."""

    @property
    def checksum(self) -> int:
        """A checksum that is equal for every source of the block."""

    @property
    def error(self) -> str | None:
        """The parse error of the first status that was skipped."""

    def bodies(
        self, feed: str, venue: str, symbol: str, ts_recv: int, run: int, last_seq: int
    ) -> list[bytes]:
        """Encodes one `order-statuses` message per status, with `seq` continuing from `last_seq`."""

@final
class Crossed:
    """A live book's best bid is at or above its best ask, so its changes were not published."""

    @property
    def symbol(self) -> str: ...

@final
class Contradiction:
    """An event is inconsistent with the book, so an earlier one was missed."""

    @property
    def symbol(self) -> str: ...
    @property
    def reason(self) -> str: ...

@final
class Unreadable:
    """An event cannot be read, or takes a level's total over the limit."""

    @property
    def symbol(self) -> str: ...
    @property
    def cause(self) -> str: ...

@final
class Engine:
    """The books of one run. Changes of contents and status accumulate until `publish`.

    A book named in an error or a returned fault may be partly updated: `clear` it, and set a status that is
    not live. A symbol that was never added is a bug in the caller, and panics.
    """

    complete_through: int
    """The source has sent every change up to this height, for books that did not change too."""

    def __new__(
        cls,
        feed: str,
        venue: str,
        run: int,
        depth_limit: int | None,
        is_order_level: bool,
        role: Literal["feed", "leg", "orders"],
    ) -> Engine:
        """A `feed` publishes on every topic, and `orders` only on `order-diffs`.

        A `leg` publishes nothing, and keeps each block's changes for `follow`.
        """

    @staticmethod
    def restore(checkpoint: bytes) -> Engine:
        """Raises InvalidInput."""

    def save(self) -> bytes:
        """Call it after `publish`."""

    def add(self, symbol: str, run: int) -> None:
        """Adds an empty book that is down."""

    def remove(self, symbol: str) -> None:
        """Call it after `publish`."""

    def depth_limit(self, symbol: str) -> int | None: ...
    def set_depth_limit(self, symbol: str, depth: int) -> None: ...
    def repeat_status(self, symbol: str, reason: str) -> None:
        """Republishes the status of a book that is not live, with a new reason."""

    def set_status(
        self, symbol: str, status: Literal["live", "syncing", "crossed", "down"], reason: str
    ) -> None:
        """A book that becomes live is published as a full snapshot."""

    def clear(self, symbol: str) -> None:
        """Empties a book, and forgets its digests and unpublished changes."""

    def apply_levels(self, symbol: str, changes: Levels, ts_event: int | None, height: int | None) -> None:
        """Raises InvalidInput if the book is then over the limit."""

    def replace_levels(self, symbol: str, snapshot: Levels, ts_event: int | None, height: int | None) -> None:
        """A book that stays live publishes only its differences from the snapshot."""

    def trim(self, symbol: str, depth: int) -> None:
        """Removes whatever is beyond each side's best `depth` levels."""

    def new_symbols(self, block: Block) -> list[str]:
        """The symbols in a block that have not been added."""

    def apply_orders(self, block: Block, now: int) -> list[Contradiction | Unreadable]:
        """Applies a block's events to the live books, and ignores the rest. The block is left empty."""

    def take_ignored_events(self) -> int:
        """How many order events have come for books that were not live, since the last call."""

    def replace_orders(self, symbol: str, snapshot: Block) -> None:
        """Makes a book equal to its part of a snapshot with the fewest changes, and empties that part.

        Raises InvalidInput.
        """

    def publish(self, now: int) -> tuple[list[_Message], list[Crossed]]:
        """The topic, key and body of each message for what has changed since the last call."""

    def heartbeat(self, now: int, snapshot_since: int, quiet_since: int) -> list[_Message]:
        """Call it after `publish`.

        Returns a snapshot of each live book that has had none since `snapshot_since`, an empty diff for
        each book that has had no message after `quiet_since`, and the quotes that are due.
        """

    def levels(self, symbol: str) -> tuple[Levels, int | None, int | None]:
        """A copy of a book's levels, with the `ts_event` and `height` of its last change."""

    def ts_event(self, symbol: str) -> int | None:
        """The venue's time of a book's last change."""

    def is_crossed(self, symbol: str) -> bool: ...
    def level_count(self, symbol: str) -> int: ...
    def order_count(self, symbol: str) -> int: ...
    def digest(self, symbol: str, height: int | None = None) -> int | None:
        """A hash of each order's id, side, price and size, now or at a height.

        For a price-level book, a hash of each level's side, price, size and count.
        None if that height has not been reached, or is before the book's last 1,024 changed heights.
        """

    def is_published_live(self, symbol: str) -> bool:
        """Whether the last status that was published is live."""

    def ts_last_event(self, symbol: str) -> int:
        """The `now` of the last order event that was applied, or 0."""

def unpack_raw(body: bytes, version: int) -> tuple[tuple[str, str, int, bool, str], list[tuple[Any, ...]]]:
    """The fields of a raw message's Source, and those of each Record. Raises InvalidInput."""

def without_float_tail(size: str) -> str:
    """A node's size as the books take it: `2460032.6` for `2460032.6000000001`. Other text is unchanged."""

# Merged feeds. Their published levels are a `feed` engine without orders, beside an `orders` engine.

@final
class Known:
    """What is known of a leg's book or a published one, in general and at one height."""

    @property
    def since(self) -> int:
        """Its contents are known at every height from this one to `through`."""

    @property
    def through(self) -> int: ...
    @property
    def source(self) -> str:
        """The leg that a published book last followed."""

    @property
    def last_change(self) -> int | None: ...
    @property
    def has_block(self) -> bool:
        """Whether it had an update or a snapshot at the height."""

    @property
    def levels(self) -> int | None:
        """The digest of its levels at the height, if known."""

    @property
    def orders(self) -> int | None: ...

def known(engine: Engine, symbol: str, height: int = 0) -> Known | None:
    """None if the book does not exist or has no height."""

def take_progress(leg: Engine) -> tuple[_Position | None, _Position | None]:
    """The newest snapshot, and the newest block that changed a level, since the last call."""

def differences(published: list[Engine], legs: list[_Leg]) -> list[tuple[str, int]]:
    """The live books of legs that differ from another or a published one, each with the first such height.

    A difference is reported at every call, until one of the two is cleared or retracted.
    """

def follow(
    published: Engine, legs: list[_Leg], confirm: bool, levels: Engine | None
) -> tuple[bool, list[tuple[str, int]]]:
    """Forwards at most one block to each live book. Call it after `differences`.

    Levels advance as far as any current leg, or with `confirm` as far as two agree. Orders advance as far as
    `levels`. Returns whether more blocks are ready, and the books that need a decision, each with the highest
    height that may be published: those that no leg continues, and those that could become live.
    """

def is_in_sequence(published: Engine, symbol: str, leg: Engine) -> bool:
    """Whether the leg equals the published book at that book's height, and has every block since."""

def copy_book(published: Engine, symbol: str, name: str, leg: Engine) -> None:
    """Makes a published book equal to a leg's live one, with the fewest changes."""

def retract(published: Engine, symbol: str) -> None:
    """Clears the book's height, and keeps its contents."""

def release(published: list[Engine], legs: list[_Leg]) -> None:
    """Frees the blocks that no published book can still need."""
