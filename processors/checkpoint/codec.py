"""Writes and reads checkpoints. The first byte is the version: 3 for a merged feed, and 2 for any other."""

from collections.abc import Mapping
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
from ..merge.arbiter import Arbiter
from ..merge.chain import Chain, Change
from ..merge.events import History
from ..merge.leg import Leg, Position
from ..merge.published import Published, PublishedBook
from ..merge.session import VENUE, MergedSession, MergedState
from ..options import Options
from ..outbox import Outbox
from ..session import Session, SessionState
from ..sessions import AnySession
from ..trade_status import TradeStatus
from ..watchdog import Watchdog
from . import v1
from .v2 import BookV2, CheckpointV2, DropsV2, ReferenceV2, SessionV2, TradeStatusV2, UpdateV2, WatchdogV2
from .v3 import CheckpointV3, HistoryV3, LegV3, PublishedBookV3, PublishedV3, StateV3

T = TypeVar("T")

VERSION = 3
"""The newest version that this release reads."""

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
_LEG_FIELDS = ("is_behind", "skew", "ts_heard", "reported", "ts_reported")


class Unusable(Exception):
    """The checkpoint is damaged, or is a later release's. The books must resync from the venue."""


def dump(session: AnySession) -> bytes:
    """Call it between records."""
    if isinstance(session, MergedSession):
        return bytes([3]) + msgpack.encode(_save_merged(session))
    return bytes([2]) + msgpack.encode(_save(session))


def load(checkpoint: bytes) -> AnySession:
    """Raises Unusable."""
    version, body = int.from_bytes(checkpoint[:1]), memoryview(checkpoint)[1:]
    if not 1 <= version <= VERSION:
        raise Unusable(f"its version is {version}, and this release reads 1 to {VERSION}")
    try:
        if version == 3:
            return _restore_merged(msgpack.decode(body, type=CheckpointV3))
        return _restore(v1.upgrade(body) if version == 1 else msgpack.decode(body, type=CheckpointV2))
    except (*BAD_INPUT, DepthlineError) as error:
        raise Unusable(f"it is damaged: {error!s:.200}") from None


def _save(session: Session) -> CheckpointV2:
    books, out, state = session.books, session.out, session.state
    return CheckpointV2(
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
        other_symbols=sorted(books.other_symbols),
        trade_status=_copy(books.trade_status, TradeStatusV2),
        ts_last_event=out.ts_last_event,
        **{name: getattr(books, name) for name in _BOOKS_FIELDS},
    )


def _restore(saved: CheckpointV2) -> Session:
    source = msgpack.decode(saved.source, type=Source)
    decoder = decoder_for(source)()
    decoder.restore(saved.decoder)
    out = Outbox(source, decoder.venue)
    out.run, out.own_runs, out.seqs = saved.run, saved.own_runs, saved.seqs
    out.ts_last_event = saved.ts_last_event

    engine, options = Engine.restore(bytes(saved.engine)), msgpack.decode(saved.options, type=Options)
    books = Books(out, engine, options, _copy(saved.watchdog, Watchdog))
    for name in _BOOKS_FIELDS:
        setattr(books, name, getattr(saved, name))
    books.other_symbols = frozenset(saved.other_symbols)
    books.trade_status = _copy(saved.trade_status, TradeStatus)
    books.by_symbol = {book.symbol: _restored_book(book) for book in saved.books}

    chunks = [msgpack.decode(chunk, type=Record) for chunk in saved.session.chunks]
    return Session(_copy(saved.session, SessionState, chunks=chunks), books, decoder)


def _save_merged(session: MergedSession) -> CheckpointV3:
    def published(books: Published) -> PublishedV3:
        return PublishedV3(
            Raw(books.engine.save()), [_copy(book, PublishedBookV3) for book in books.by_symbol.values()]
        )

    def saved(leg: Leg) -> LegV3:
        fields = {name: getattr(leg, name) for name in _LEG_FIELDS}
        return LegV3(_save(leg.session), leg.position, leg.last_change, now=leg.session.out.now, **fields)

    arbiter = session.arbiter
    return CheckpointV3(
        source=_packed(session.out.source),
        state=_copy(session.state, StateV3),
        legs=[*map(saved, session.legs.values())],
        levels=published(arbiter.levels),
        orders=published(arbiter.orders) if arbiter.orders else None,
        changes=[*arbiter.chain.changes],
        ts_known=arbiter.chain.ts_known,
        undecided=arbiter.disputes.undecided,
        histories=_copy_histories(session.histories, HistoryV3),
        own_runs=session.out.own_runs,
        seqs=session.out.seqs,
        ts_last_event=session.out.ts_last_event,
    )


def _restore_merged(saved: CheckpointV3) -> MergedSession:
    out = Outbox(msgpack.decode(saved.source, type=Source), VENUE)
    out.own_runs, out.seqs, out.ts_last_event = saved.own_runs, saved.seqs, saved.ts_last_event

    def published(books: PublishedV3, is_order_level: bool) -> Published:
        restored = Published(out, Engine.restore(bytes(books.engine)), is_order_level=is_order_level)
        restored.by_symbol = {book.symbol: _copy(book, PublishedBook) for book in books.books}
        return restored

    def restored(stored: LegV3) -> Leg:
        leg = Leg(_restore(stored.session))
        leg.session.out.now = stored.now
        leg.position = stored.position and Position(*stored.position)
        leg.last_change = stored.last_change and Position(*stored.last_change)
        for name in _LEG_FIELDS:
            setattr(leg, name, getattr(stored, name))
        return leg

    chain = Chain([*map(Change._make, saved.changes)], saved.ts_known)
    arbiter = Arbiter(
        out, published(saved.levels, False), published(saved.orders, True) if saved.orders else None, chain
    )
    arbiter.disputes.undecided = saved.undecided
    session = MergedSession(_copy(saved.state, MergedState), arbiter, map(restored, saved.legs))
    session.histories = _copy_histories(saved.histories, History)
    return session


def _copy_histories(histories: Mapping[str, Mapping[str, Struct]], kind: type[T]) -> dict[str, dict[str, T]]:
    return {
        symbol: {topic: _copy(history, kind) for topic, history in by_topic.items()}
        for symbol, by_topic in histories.items()
    }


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
    """Converts between a live struct and a stored one. Raises if their fields have diverged."""
    return kind(**asdict(value) | changed)
