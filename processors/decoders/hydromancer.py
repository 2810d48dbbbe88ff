"""Hydromancer's l2BookDiff: numbered level changes on a socket, over snapshots from REST."""

from typing import Any

from depthline.records.record import Record

from ..books import sequencing
from ..books.book import Book, Update
from ..books.collection import Books
from ..books.rows import ASKS, BIDS, COUNTS, SIZES, Levels, nanoseconds, stamp, text, whole
from . import hydromancer_reply
from .base import Decoder, count_unknown_fields, listed, read_json

_HOUSEKEEPING = {"ping", "pong", "error", "subscriptionResponse", "subscriptionUpdate"}
_DIFF_FIELDS = {"coin", "epoch", "seq", "prev_seq", "levels"}


class Hydromancer(Decoder):
    venue = "hyperliquid"

    envelope: int = 0
    epoch: str = ""
    """The newest that the stream has named."""
    has_frames: bool = False
    next_chunk: int = 0
    held: dict[str, tuple[str, Update]] = {}  # noqa: RUF012
    """The live books of the last connection with their epochs, in case its session is resumed."""

    def opened(self, books: Books) -> None:
        self.envelope, self.epoch, self.has_frames, self.next_chunk = 0, "", False, 0

    def closing(self, books: Books) -> None:
        if self.has_frames:
            self.held = {
                symbol: (book.epoch, Update(0, book.position, book.ladder.levels, book.stamp))
                for symbol, book in books.by_symbol.items()
                if book.status == "live"
            }

    def interrupted(self, reason: str, books: Books) -> None:
        if books.ts_lost == books.out.now:
            self.held = {}

    def frame(self, payload: bytes, books: Books) -> None:
        message = read_json(payload)
        self.has_frames = True
        kind = message.get("type") or message.get("channel")
        if "l2BookDiff" in (kind, message.get("channel")) and kind != "replay":
            if "seq" in message:
                self._count_envelope(whole(message["seq"]), books)
            self._data(message["data"], books)
        elif kind == "replay":
            self._replay(message, books)
        elif kind == "connected":
            self.held = {}
        elif kind != "reconnected" and kind not in _HOUSEKEEPING:
            books.out.note("skipped", "message")

    def snapshot(self, record: Record, books: Books) -> None:
        for coin, time, sides, height, epoch, seq in hydromancer_reply.books_in(record.payload):
            try:
                if book := books.get(coin):
                    snapshot = Update(0, whole(seq), _levels(sides), stamp(nanoseconds(time), whole(height)))
                    self._replace(book, text(epoch), snapshot, record.ts_sent, books)
            except Exception as error:
                books.out.dead_letter(error)

    def _count_envelope(self, seq: int, books: Books) -> None:
        # A quiet coin would show the loss only at its next diff, so every book has to go.
        if seq > self.envelope + 1:
            self._lose(f"gap: frames {self.envelope + 1} to {seq - 1} are missing", books)
        self.envelope = max(self.envelope, seq)

    def _data(self, data: dict[str, Any], books: Books) -> None:
        if data.get("type") == "resync":
            if book := books.get(data["coin"]):
                self.held.pop(book.symbol, None)
                book.ts_lost = books.out.now
                books.spoil(book, f"resync: the venue says {text(data.get('reason', 'so'))}")
                self._name_epoch(book, text(data["new_epoch"]), books)
            return
        ts_event = nanoseconds(data["time"])
        books.out.latency = books.out.now - ts_event
        block = stamp(ts_event, whole(data["height"]))
        for diff in listed(data["diffs"]):
            if not (book := books.get(diff["coin"])):
                continue
            try:
                if diff["epoch"] != book.epoch or not self.epoch:
                    self._name_epoch(book, text(diff["epoch"]), books)
                update = Update(whole(diff["prev_seq"]), whole(diff["seq"]), _levels(diff["levels"]), block)
                sequencing.apply(books, book, update, may_overlap=False)
                count_unknown_fields(diff, _DIFF_FIELDS, books)
            except Exception as error:
                self.held.pop(book.symbol, None)
                books.refuse(book, error)

    def _replay(self, message: dict[str, Any], books: Books) -> None:
        if message.get("hasGap"):
            self._lose("gap: the venue could not replay all that was missed", books)
        for item in listed(message["data"]):
            self._data(item.get("data", item), books)
        self.next_chunk += 1
        if self.next_chunk >= whole(message.get("totalChunks", 1)):
            for symbol, (epoch, snapshot) in self.held.items():
                if (book := books.get(symbol)) and book.status == "syncing" and book.epoch in ("", epoch):
                    self._replace(book, epoch, snapshot, 0, books)
            self.held = {}

    def _replace(self, book: Book, epoch: str, snapshot: Update, ts_sent: int, books: Books) -> None:
        if epoch != book.epoch:
            if self.epoch and epoch != self.epoch:
                return
            sequencing.restart(book, epoch)
        sequencing.replace_from_reply(books, book, snapshot, ts_sent, may_overlap=False)

    def _name_epoch(self, book: Book, epoch: str, books: Books) -> None:
        self.epoch = epoch
        if epoch != book.epoch:
            books.spoil(book, "new epoch: the venue has restarted")
            sequencing.restart(book, epoch)

    def _lose(self, reason: str, books: Books) -> None:
        books.spoil_all(reason)
        self.held = {}


def _levels(sides: Any) -> Levels:
    bids, asks = sides
    levels = {}
    for places, side in ((BIDS, bids), (ASKS, asks)):
        for level in listed(side):
            price, size, orders = (
                (level["px"], level["sz"], level["n"]) if type(level) is dict else listed(level)
            )
            levels[places[price]] = SIZES[size] + COUNTS[orders]
    return levels
