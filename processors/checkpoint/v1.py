"""Version 1 of the checkpoint, and its upgrade to version 2.

Its books hold fragments of Avro rows in place of numbers. No other module knows them.
"""

from collections.abc import Mapping
from functools import lru_cache
from io import BytesIO
from typing import Any, Literal, get_args

import fastavro
from msgspec import Raw, Struct, msgpack
from msgspec.structs import astuple

from depthline.records import numbers
from depthline.records.record import Source

from .._engine import InvalidInput
from . import v2

_Status = Literal["live", "syncing", "crossed", "down"]
_Levels = dict[bytes, bytes]
"""A side and a price, to a size and an optional count of orders."""
_Order = tuple[bytes, bytes, bytes, bytes]
"""A user; a side and a price; a size; and an id, a priority and an optional detail."""

_FULL_PRIORITY_GAP = 1 << 20


class _Update(Struct, array_like=True):
    after: int
    last: int
    levels: _Levels
    stamp: bytes


class _Track(Struct):
    seq: int
    ts_sent: int
    ts_snapshot: int
    changes_since_snapshot: int


class _Book(Struct):
    symbol: str
    status: _Status
    reason: str
    ladder: _Levels
    orders: tuple[dict[int, _Order], dict[int, int], int] | None
    stamp: bytes
    ts_live: int
    is_suspended: bool
    epoch: str
    position: int
    waiting: list[_Update]
    waiting_changes: int
    ts_lost: int
    ts_heard: int
    ts_next_ask: int
    asks: int
    ts_checked: int
    ts_doubted: int
    level_track: _Track
    order_track: _Track
    sent_status: _Status | None
    top_seq: int
    status_seq: int
    ts_stale: int = 0


class _Outbox(Struct):
    source: Source
    venue: str
    run: int
    depth_limit: bytes
    seqs: dict[str, dict[str, int]]


class _Books(Struct):
    out: _Outbox
    is_order_level: bool
    options: Raw
    by_symbol: dict[str, _Book]
    ts_lost: int
    ts_next_sweep: int
    ts_next_reopen: int
    reopen_reason: str


class _Trades(Struct):
    ids: dict[str, dict[int, set[int]]] = {}


class _Decoder(Struct):
    """The fields of all the decoders."""

    envelope: int = 0
    epoch: str = ""
    has_frames: bool = False
    next_chunk: int = 0
    held: dict[str, tuple[str, _Update]] = {}
    trades: _Trades | None = None
    state: str = ""
    height: int = 0
    coin: str = ""
    has_snapshot: bool = False


class _Checkpoint(Struct):
    link: v2.SessionV2
    books: _Books
    decoder: _Decoder


def _record(name: str, *types: object) -> dict[str, Any]:
    fields = [{"name": f"field{index}", "type": kind} for index, kind in enumerate(types)]
    return {"type": "record", "name": name, "fields": fields}


_LONG, _TEXT, _FLAG, _NUMBER = (["null", kind] for kind in ("long", "string", "boolean", "bytes"))
_FRAGMENTS: dict[str, list[object]] = {
    "limit": [_LONG],
    "stamp": [_LONG, _LONG],
    "place": ["int", "bytes"],
    "quantity": ["bytes", _LONG],
    "user": ["string"],
    "size": ["bytes"],
    "tail": [
        "long",
        "long",
        ["null", _record("detail", _LONG, *[_TEXT] * 3, _FLAG, _FLAG, _TEXT, _NUMBER, _FLAG)],
    ],
}
_SCHEMAS = {name: fastavro.parse_schema(_record(name, *types)) for name, types in _FRAGMENTS.items()}


def upgrade(body: memoryview) -> v2.CheckpointV2:
    """Raises any of BAD_INPUT."""
    saved = msgpack.decode(body, type=_Checkpoint)
    books, out = saved.books, saved.books.out
    (depth_limit,) = _read("limit", out.depth_limit)
    engine = out.source.feed, out.venue, out.run, depth_limit, books.is_order_level, saved.decoder.height
    upgraded = v2.CheckpointV2(
        source=Raw(msgpack.encode(out.source)),
        options=books.options,
        session=saved.link,
        run=out.run,
        seqs=out.seqs,
        books=[*map(_book, books.by_symbol.values())],
        ts_lost=books.ts_lost,
        ts_next_sweep=books.ts_next_sweep,
        reopen_reason=books.reopen_reason,
        ts_next_reopen=books.ts_next_reopen,
        decoder=Raw(msgpack.encode(_decoder(out.source, saved.decoder))),
        engine=Raw(msgpack.encode((*engine, [*map(_engine_book, books.by_symbol.values())]))),
    )
    _read.cache_clear()
    return upgraded


def _decoder(source: Source, saved: _Decoder) -> Struct | None:
    trade_ids = saved.trades.ids if saved.trades else {}
    match source.type:
        case "hydromancer-l2":
            held = {symbol: (epoch, _update(book)) for symbol, (epoch, book) in saved.held.items()}
            return v2.HydromancerV2(saved.envelope, saved.epoch, saved.has_frames, saved.next_chunk, held)
        case "hyperliquid":
            return v2.HyperliquidV2(saved.has_frames, trade_ids)
        case "sodex":
            return v2.SodexV2(trade_ids)
        case "layerakira":
            return v2.FillsV2(saved.state) if source.private else None
        case _:
            return v2.QuickNodeV2(saved.coin, saved.has_snapshot)


def _book(book: _Book) -> v2.BookV2:
    return v2.BookV2(
        symbol=book.symbol,
        status=book.status,
        reason=book.reason,
        ts_live=book.ts_live,
        is_suspended=book.is_suspended,
        ts_next_request=book.ts_next_ask,
        snapshot_attempts=book.asks,
        ts_last_update=book.ts_heard,
        ts_suspect=book.ts_stale,
        ts_checked=book.ts_checked,
        ts_mismatch=book.ts_doubted,
        epoch=book.epoch,
        last_seq=book.position,
        buffer=[*map(_update, book.waiting)],
        buffered_changes=book.waiting_changes,
        ts_lost=book.ts_lost,
    )


def _update(update: _Update) -> v2.UpdateV2:
    sides: tuple[v2.Rows, v2.Rows] = [], []
    for is_ask, price, size, orders in _levels(update.levels):
        sides[is_ask].append((_decimal_text(price), _decimal_text(size), orders))
    return v2.UpdateV2(update.after, update.last, sides, *_read("stamp", update.stamp))


def _engine_book(book: _Book) -> tuple[object, ...]:
    """The fields of `BookV2` in `engine/src/checkpoint.rs`."""
    index = get_args(_Status).index
    resting, gaps, last_priority = book.orders or ({}, {}, 0)
    return (
        book.symbol,
        index(book.status),
        book.sent_status and index(book.sent_status),
        book.reason,
        *_read("stamp", book.stamp),
        0,
        (
            astuple(book.level_track),
            astuple(book.order_track),
            (book.top_seq, 0, 0, 0),
            (book.status_seq, 0, 0, 0),
        ),
        _levels(book.ladder),
        [_order(order_id, order, gaps) for order_id, order in resting.items()],
        last_priority,
        (),
    )


def _levels(levels: _Levels) -> list[tuple[bool, bytes, bytes, int | None]]:
    rows = ((*_read("place", place), *_read("quantity", quantity)) for place, quantity in levels.items())
    return [(bool(side), _units(price), _units(size), orders) for side, price, size, orders in rows]


def _order(order_id: int, order: _Order, gaps: Mapping[int, int]) -> tuple[object, ...]:
    (user,), (side, price), (size,), (_, priority, detail) = map(
        _read, ("user", "place", "size", "tail"), order
    )
    if detail:
        *terms, trigger_price, is_position_tpsl = detail.values()
        detail = (*terms, trigger_price and _units(trigger_price), is_position_tpsl)
    gap = gaps.get(order_id, _FULL_PRIORITY_GAP)
    return order_id, user, bool(side), _units(price), _units(size), priority, gap, detail


@lru_cache(1 << 16)  # many orders share a wallet, a price or a size
def _read(name: str, fragment: bytes) -> tuple[Any, ...]:
    try:
        fields: Any = fastavro.schemaless_reader(BytesIO(fragment), _SCHEMAS[name])
    except (EOFError, IndexError, OverflowError) as error:
        raise InvalidInput(f"a {name} cannot be read: {error!r}") from None
    return tuple(fields.values())


def _units(number: bytes) -> bytes:
    return number.rjust(16, b"\0")


def _decimal_text(number: bytes) -> str:
    return f"{numbers.to_decimal(int.from_bytes(number)):f}"
