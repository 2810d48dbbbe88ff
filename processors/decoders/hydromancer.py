"""Hydromancer's l2BookDiff: numbered level changes on a socket, over snapshots from REST."""

from collections.abc import Container
from typing import Any

import msgspec
from msgspec import UNSET, Raw, Struct, UnsetType

from depthline.records.record import Record

from .. import checks
from ..book import Book, Update
from ..books import Books
from ..checkpoint.v2 import HydromancerV2, UpdateV2
from ..fields import BAD_INPUT, MILLISECOND, NULL, Milliseconds, Text, Uint, json_reader
from . import hydromancer_reply, sequencing
from .base import CountingReader, Decoder, Named, read_named
from .hydromancer_fills import FILLS_CHANNEL, FillsStream, acknowledge_fills
from .hyperliquid_levels import Sides, to_levels

_HOUSEKEEPING = ("reconnected", "ping", "pong", "error", "subscriptionResponse")
_NEW_EPOCH = "new epoch: the venue has restarted"


class _Envelope(Struct):
    type: Any = None
    channel: Any = None
    seq: Uint | UnsetType = UNSET
    data: Raw = NULL


class _Replay(Struct, rename="camel"):
    data: list[Raw]
    has_gap: Any = False
    total_chunks: Uint = 1
    has_more: bool | None = None


class _Acknowledgement(Struct):
    subscribed: list[Any] | None = None
    failed: list[Any] | None = None


class _Resync(Struct):
    coin: str
    new_epoch: Text
    reason: Text = "so"


class _Batch(Struct):
    time: Milliseconds
    height: Uint
    diffs: list[Raw]


class _Diff(Named):
    epoch: Text
    prev_seq: Uint
    seq: Uint
    levels: Sides


_read_envelope, _read_replay = json_reader(_Envelope), json_reader(_Replay)
_read_resync, _read_batch = json_reader(_Resync), json_reader(_Batch)
_read_acknowledgement, _read_diff = json_reader(_Acknowledgement), CountingReader(_Diff)


class Hydromancer(Decoder):
    venue = "hyperliquid"
    has_heights = is_numbered = True
    symbols_per_snapshot = 100

    def __init__(self) -> None:
        self._frame_seq = 0
        self._epoch = ""
        """The newest epoch seen on the stream. An epoch may be the server's or one coin's."""
        self._epoch_height = 0
        """The earliest height at which that epoch may have begun."""
        self._old_epoch = ""
        self._refused: set[str] = set()
        self._has_frames = False
        self._replay_chunks = 0
        self._resumable: dict[str, tuple[str, Update]] = {}
        """The live books of the last connection with their epochs, in case its session is resumed."""
        self._fills = FillsStream()

    def opened(self, books: Books) -> None:
        self._frame_seq, self._epoch, self._has_frames, self._replay_chunks = 0, "", False, 0
        self._epoch_height, self._old_epoch, self._refused = 0, "", set()
        self._fills.seq = 0

    def check_size(self, record: Record) -> None:
        if record.kind == "frame":  # `hydromancer_reply` has its own limits
            super().check_size(record)

    def closing(self, books: Books) -> None:
        if self._has_frames:
            self._resumable = {
                symbol: (book.epoch, Update(0, book.last_seq, *books.engine.levels(symbol)))
                for symbol, book in books.by_symbol.items()
                if book.status == "live"
            }

    def interrupted(self, reason: str, books: Books) -> None:
        if books.ts_lost == books.out.now:
            self._resumable = {}

    def frame(self, payload: bytes, books: Books) -> None:
        message = _read_envelope(payload)
        self._has_frames = True
        kind = message.type or message.channel
        if FILLS_CHANNEL in (kind, message.channel):
            self._fills.read(payload, books)
        elif kind == "replay":
            self._replay(_read_replay(payload), books)
        elif "l2BookDiff" in (kind, message.channel):
            if message.seq is not UNSET:
                self._count_frame(message.seq, books)
            self._data(message.data, books)
        elif kind == "connected":
            self._resumable = {}
        elif kind == "subscriptionUpdate":
            self._acknowledge(_read_acknowledgement(payload), books)
        elif kind not in _HOUSEKEEPING:
            books.out.note("skipped", "message")

    def fills(self, payload: bytes, books: Books) -> None:
        self._fills.read(payload, books)

    def snapshot(self, record: Record, books: Books) -> None:
        for reply in hydromancer_reply.read(record.payload, books.out.reject):
            if not (book := books.get(reply.coin, is_update=False)):
                continue
            is_unchanged = book.has_reached(reply.snapshot.seq)
            if checks.is_source_alive(books, reply.height, record.ts_sent, is_unchanged=is_unchanged):
                self._replace(book, reply.epoch, reply.snapshot, record.ts_sent, books)

    def retain(self, symbols: Container[str]) -> None:
        self._resumable = {symbol: book for symbol, book in self._resumable.items() if symbol in symbols}

    def save(self) -> HydromancerV2:
        resumable = {symbol: (epoch, UpdateV2.of(book)) for symbol, (epoch, book) in self._resumable.items()}
        return HydromancerV2(
            self._frame_seq,
            self._epoch,
            self._has_frames,
            self._replay_chunks,
            resumable,
            self._epoch_height,
            self._old_epoch,
            sorted(self._refused),
            self._fills.seq,
            self._fills.ts_last,
            self._fills.state,
        )

    def restore(self, saved: Raw) -> None:
        state = msgspec.msgpack.decode(saved, type=HydromancerV2)
        self._frame_seq, self._epoch = state.frame_seq, state.epoch
        self._epoch_height, self._old_epoch = state.epoch_height, state.old_epoch
        self._refused = set(state.refused)
        self._fills.seq, self._fills.ts_last, self._fills.state = state.fills_seq, state.ts_fills, state.fills
        self._has_frames, self._replay_chunks = state.has_frames, state.replay_chunks
        self._resumable = {
            symbol: (epoch, book.restore()) for symbol, (epoch, book) in state.resumable.items()
        }

    def _count_frame(self, seq: int, books: Books) -> None:
        # A quiet coin would show the loss only at its next diff, so every book is invalidated.
        if seq > self._frame_seq + 1:
            self._invalidate_all(f"gap: frames {self._frame_seq + 1} to {seq - 1} are missing", books)
        self._frame_seq = max(self._frame_seq, seq)

    def _data(self, data: Raw, books: Books) -> None:
        if _read_envelope(data).type == "resync":
            self._resync(_read_resync(data), books)
            return
        batch = _read_batch(data)
        ts_event = batch.time * MILLISECOND
        books.out.latency = books.out.now - ts_event
        if not batch.diffs and batch.height > books.engine.complete_through:
            books.advance(batch.height, ts_event)
        for item in batch.diffs:
            if book := books.get(read_named(item).coin):
                try:
                    diff, _ = _read_diff(item, books)
                    if diff.epoch != book.epoch or not self._epoch:
                        self._enter_epoch(book, diff.epoch, batch.height, books)
                    update = Update(diff.prev_seq, diff.seq, to_levels(diff.levels), ts_event, batch.height)
                    sequencing.apply(books, book, update, batch.height, may_overlap=False)
                except BAD_INPUT as error:
                    self._resumable.pop(book.symbol, None)
                    books.reject_update(book, error)
        books.engine.complete_through = batch.height

    def _resync(self, resync: _Resync, books: Books) -> None:
        if book := books.get(resync.coin):
            self._resumable.pop(book.symbol, None)
            books.lose_update(book, f"resync: the venue says {resync.reason}")
            book.ts_last_update = books.out.now
            self._enter_epoch(book, resync.new_epoch, books.engine.complete_through + 1, books)

    def _replay(self, replay: _Replay, books: Books) -> None:
        if replay.has_gap:
            self._invalidate_all("gap: the venue could not replay all that was missed", books)
        for item in replay.data:
            wrapped = _read_envelope(item).data  # an item is a whole frame, or only its data
            self._data(item if wrapped is NULL else wrapped, books)
        self._replay_chunks += 1
        has_more = self._replay_chunks < replay.total_chunks if replay.has_more is None else replay.has_more
        if not has_more:
            for symbol, (epoch, snapshot) in self._resumable.items():
                if (book := books.get(symbol)) and book.status == "syncing" and book.epoch in ("", epoch):
                    self._replace(book, epoch, snapshot, 0, books)
            self._resumable = {}

    def _replace(self, book: Book, epoch: str, snapshot: Update, ts_sent: int, books: Books) -> None:
        is_unseen_epoch = epoch != book.epoch and book.status == "live"
        if book.symbol in self._refused:  # its subscription was refused, so it would never update
            books.out.note("skipped", "unsynchronized", book.symbol)
        elif epoch == book.epoch:
            sequencing.replace_from_reply(books, book, snapshot, ts_sent, may_overlap=False)
        elif self._is_current(epoch, snapshot, book, books):
            books.invalidate(book, _NEW_EPOCH)
            book.restart_ids(epoch)
            sequencing.replace_from_reply(books, book, snapshot, ts_sent, may_overlap=False)
            is_unseen_epoch &= epoch != self._epoch
        else:
            books.reject_snapshot(book, "other epoch")
        if is_unseen_epoch and book.status == "live":  # the stream has not shown this epoch yet
            checks.note_mismatch(books, book)

    def _is_current(self, epoch: str, snapshot: Update, book: Book, books: Books) -> bool:
        if self._epoch == epoch:
            return True
        if not self._epoch:
            return not sequencing.is_dated_earlier(books, book, snapshot)
        # A server's old epoch cannot have reached the height of its new one, so this is the coin's own.
        is_own = epoch != self._old_epoch and (snapshot.height or 0) >= self._epoch_height
        return is_own and not book.ts_last_update

    def _acknowledge(self, acknowledgement: _Acknowledgement, books: Books) -> None:
        acknowledge_fills(acknowledgement.subscribed or [], acknowledgement.failed or [], books)
        self._refused -= _coins(acknowledgement.subscribed)
        for coin in sorted(_coins(acknowledgement.failed) & books.by_symbol.keys()):
            self._refused.add(coin)
            books.lose_update(books.by_symbol[coin], "refused: the venue did not accept its subscription")
            books.by_symbol[coin].restart_ids()

    def _enter_epoch(self, book: Book, epoch: str, height: int, books: Books) -> None:
        self._refused.discard(book.symbol)
        if epoch != self._epoch:
            self._epoch, self._epoch_height = epoch, height
            if book.epoch not in ("", epoch):
                self._old_epoch = book.epoch
                for other in books.by_symbol.values():
                    if other.epoch == book.epoch:  # if that was the server's, this book has restarted too
                        other.suspect(books.out.now)
        if epoch != book.epoch:
            books.invalidate(book, _NEW_EPOCH)
            book.restart_ids(epoch)

    def _invalidate_all(self, reason: str, books: Books) -> None:
        books.invalidate_all(reason)
        self._resumable = {}


def _coins(entries: list[Any] | None) -> set[str]:
    """The coins in an acknowledgement's entries, ignoring those about fills."""
    named = (entry for entry in entries or () if FILLS_CHANNEL not in str(entry))
    return {str(entry.get("coin") if isinstance(entry, dict) else entry) for entry in named}
