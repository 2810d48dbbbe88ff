"""Writes a checkpoint in the latest version, and reads every version. The first byte is the version."""

from typing import TypeVar

from msgspec import Raw, Struct, msgpack
from msgspec.structs import asdict

from depthline.records.record import Record, Source
from depthline.runtime.errors import DepthlineError

from .._engine import Engine
from ..book import Book, Drops, Reference
from ..books import Books
from ..decoders.registry import decoder_for
from ..fields import BAD_INPUT
from ..options import Options
from ..outbox import Outbox
from ..session import Session, SessionState
from ..watchdog import Watchdog
from . import v1
from .v2 import BookV2, CheckpointV2, DropsV2, ReferenceV2, SessionV2, UpdateV2, WatchdogV2

T = TypeVar("T")

VERSION = 2

_BOOKS_FIELDS = (
    "ts_lost",
    "has_forgotten",
    "has_retired",
    "foreign_counts",
    "ts_oldest_answered",
    "ts_next_sweep",
    "reopen_reason",
    "ts_next_reopen",
)


class Unusable(Exception):
    """The checkpoint is damaged, or is a later release's. The books must resync from the venue."""


def dump(session: Session) -> bytes:
    """Call it between records."""
    books, out, state = session.books, session.out, session.state
    saved = CheckpointV2(
        source=_packed(out.source),
        options=_packed(books.options),
        session=_copy(state, SessionV2, chunks=[*map(_packed, state.chunks)]),
        run=out.run,
        seqs=out.seqs,
        books=[*map(_saved_book, books.by_symbol.values())],
        decoder=_packed(session.decoder.save()),
        engine=Raw(books.engine.save()),
        watchdog=_copy(books.watchdog, WatchdogV2),
        own_runs=out.own_runs,
        **{name: getattr(books, name) for name in _BOOKS_FIELDS},
    )
    return bytes([VERSION]) + msgpack.encode(saved)


def load(checkpoint: bytes) -> Session:
    """Raises Unusable."""
    version, body = int.from_bytes(checkpoint[:1]), memoryview(checkpoint)[1:]
    if not 1 <= version <= VERSION:
        raise Unusable(f"its version is {version}, and this release reads 1 to {VERSION}")
    try:
        return _restore(v1.upgrade(body) if version == 1 else msgpack.decode(body, type=CheckpointV2))
    except (*BAD_INPUT, DepthlineError) as error:
        raise Unusable(f"it is damaged: {error!s:.200}") from None


def _restore(saved: CheckpointV2) -> Session:
    source = msgpack.decode(saved.source, type=Source)
    decoder = decoder_for(source)()
    decoder.restore(saved.decoder)
    out = Outbox(source, decoder.venue)
    out.run, out.own_runs, out.seqs = saved.run, saved.own_runs, saved.seqs

    engine, options = Engine.restore(bytes(saved.engine)), msgpack.decode(saved.options, type=Options)
    books = Books(out, engine, options, _copy(saved.watchdog, Watchdog))
    for name in _BOOKS_FIELDS:
        setattr(books, name, getattr(saved, name))
    books.by_symbol = {book.symbol: _restored_book(book) for book in saved.books}

    chunks = [msgpack.decode(chunk, type=Record) for chunk in saved.session.chunks]
    return Session(_copy(saved.session, SessionState, chunks=chunks), books, decoder)


def _saved_book(book: Book) -> BookV2:
    drops = book.drops and _copy(book.drops, DropsV2)
    reference = book.reference and _copy(book.reference, ReferenceV2)
    return _copy(book, BookV2, buffer=[*map(UpdateV2.of, book.buffer)], drops=drops, reference=reference)


def _restored_book(book: BookV2) -> Book:
    drops = book.drops and _copy(book.drops, Drops)
    reference = book.reference and _copy(book.reference, Reference)
    return _copy(book, Book, buffer=[*map(UpdateV2.restore, book.buffer)], drops=drops, reference=reference)


def _packed(value: object) -> Raw:
    return Raw(msgpack.encode(value))


def _copy(value: Struct, kind: type[T], **changed: object) -> T:
    """Between a live struct and a stored one. It raises if their fields have come to differ."""
    return kind(**asdict(value) | changed)
