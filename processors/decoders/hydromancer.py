"""Hydromancer's l2BookDiff: numbered level changes on a socket, over snapshots from REST."""

from typing import Any

import msgspec
from msgspec import UNSET, Raw, Struct, UnsetType

from depthline.records.record import Record

from ..books import Book, Books, Update
from ..checkpoint.v2 import HydromancerV2, UpdateV2
from ..fields import BAD_INPUT, MILLISECOND, NULL, Milliseconds, Text, Uint, json_reader
from . import hydromancer_reply, sequencing
from .base import CountingReader, Decoder, handle_each
from .hyperliquid_levels import Sides, to_levels

_HOUSEKEEPING = ("reconnected", "ping", "pong", "error", "subscriptionResponse", "subscriptionUpdate")


class _Envelope(Struct):
    type: Any = None
    channel: Any = None
    seq: Uint | UnsetType = UNSET
    data: Raw = NULL


class _Replay(Struct, rename="camel"):
    data: list[Raw]
    has_gap: Any = False
    total_chunks: Uint = 1


class _Resync(Struct):
    coin: str
    new_epoch: Text
    reason: Text = "so"


class _Batch(Struct):
    time: Milliseconds
    height: Uint
    diffs: list[Raw]


class _Named(Struct):
    coin: str


class _Diff(_Named):
    epoch: Text
    prev_seq: Uint
    seq: Uint
    levels: Sides


_read_envelope, _read_replay = json_reader(_Envelope), json_reader(_Replay)
_read_resync, _read_batch = json_reader(_Resync), json_reader(_Batch)
_read_named, _read_diff = json_reader(_Named), CountingReader(_Diff)


class Hydromancer(Decoder):
    venue = "hyperliquid"

    def __init__(self) -> None:
        self._frame_seq = 0
        self._epoch = ""
        """The newest that the stream has named."""
        self._has_frames = False
        self._replay_chunks = 0
        self._resumable: dict[str, tuple[str, Update]] = {}
        """The live books of the last connection with their epochs, in case its session is resumed."""

    def opened(self, books: Books) -> None:
        self._frame_seq, self._epoch, self._has_frames, self._replay_chunks = 0, "", False, 0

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
        if kind == "replay":
            self._replay(_read_replay(payload), books)
        elif "l2BookDiff" in (kind, message.channel):
            if message.seq is not UNSET:
                self._count_frame(message.seq, books)
            self._data(message.data, books)
        elif kind == "connected":
            self._resumable = {}
        elif kind not in _HOUSEKEEPING:
            books.out.note("skipped", "message")

    def snapshot(self, record: Record, books: Books) -> None:
        def replace(packed: Raw, books: Books) -> None:
            reply = hydromancer_reply.read_book(packed)
            if book := books.get(reply.coin):
                snapshot = Update(
                    0, reply.seq, to_levels(reply.levels), reply.time * MILLISECOND, reply.height
                )
                self._replace(book, reply.epoch, snapshot, record.ts_sent, books)

        handle_each(replace, hydromancer_reply.split(record.payload), books)

    def save(self) -> HydromancerV2:
        resumable = {symbol: (epoch, UpdateV2.of(book)) for symbol, (epoch, book) in self._resumable.items()}
        return HydromancerV2(self._frame_seq, self._epoch, self._has_frames, self._replay_chunks, resumable)

    def restore(self, saved: Raw) -> None:
        state = msgspec.msgpack.decode(saved, type=HydromancerV2)
        self._frame_seq, self._epoch = state.frame_seq, state.epoch
        self._has_frames, self._replay_chunks = state.has_frames, state.replay_chunks
        self._resumable = {
            symbol: (epoch, book.restore()) for symbol, (epoch, book) in state.resumable.items()
        }

    def _count_frame(self, seq: int, books: Books) -> None:
        # A quiet coin would show the loss only at its next diff, so every book is invalidated.
        if seq > self._frame_seq + 1:
            self._lose(f"gap: frames {self._frame_seq + 1} to {seq - 1} are missing", books)
        self._frame_seq = max(self._frame_seq, seq)

    def _data(self, data: Raw, books: Books) -> None:
        if _read_envelope(data).type == "resync":
            self._resync(_read_resync(data), books)
            return
        batch = _read_batch(data)
        ts_event = batch.time * MILLISECOND
        books.out.latency = books.out.now - ts_event
        for item in batch.diffs:
            if book := books.get(_read_named(item).coin):
                try:
                    diff, _ = _read_diff(item, books)
                    if diff.epoch != book.epoch or not self._epoch:
                        self._enter_epoch(book, diff.epoch, books)
                    update = Update(diff.prev_seq, diff.seq, to_levels(diff.levels), ts_event, batch.height)
                    sequencing.apply(books, book, update, may_overlap=False)
                except BAD_INPUT as error:
                    self._resumable.pop(book.symbol, None)
                    books.reject_update(book, error)
        books.engine.complete_through = batch.height

    def _resync(self, resync: _Resync, books: Books) -> None:
        if book := books.get(resync.coin):
            self._resumable.pop(book.symbol, None)
            books.lose_update(book, f"resync: the venue says {resync.reason}")
            self._enter_epoch(book, resync.new_epoch, books)

    def _replay(self, replay: _Replay, books: Books) -> None:
        if replay.has_gap:
            self._lose("gap: the venue could not replay all that was missed", books)
        for item in replay.data:
            wrapped = _read_envelope(item).data  # an item is a whole frame, or only its data
            self._data(item if wrapped is NULL else wrapped, books)
        self._replay_chunks += 1
        if self._replay_chunks >= replay.total_chunks:
            for symbol, (epoch, snapshot) in self._resumable.items():
                if (book := books.get(symbol)) and book.status == "syncing" and book.epoch in ("", epoch):
                    self._replace(book, epoch, snapshot, 0, books)
            self._resumable = {}

    def _replace(self, book: Book, epoch: str, snapshot: Update, ts_sent: int, books: Books) -> None:
        if epoch != book.epoch:
            if self._epoch and epoch != self._epoch:
                return
            sequencing.restart(book, epoch)
        sequencing.replace_from_reply(books, book, snapshot, ts_sent, may_overlap=False)

    def _enter_epoch(self, book: Book, epoch: str, books: Books) -> None:
        self._epoch = epoch
        if epoch != book.epoch:
            books.invalidate(book, "new epoch: the venue has restarted")
            sequencing.restart(book, epoch)

    def _lose(self, reason: str, books: Books) -> None:
        books.invalidate_all(reason)
        self._resumable = {}
