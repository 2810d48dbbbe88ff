"""Picks the session for a source's records: its own, or for a leg, its merged feed's."""

from collections.abc import Iterable, Iterator

from depthline.records.record import MERGED, Record, Source

from .merge.session import MergedSession
from .outbox import Message, Note
from .session import Session

AnySession = Session | MergedSession


def new_session(source: Source, ts_last: int = 0, symbols: Iterable[str] = ()) -> AnySession:
    """As `Session.new`. `source` is a whole stream, not a leg."""
    return (MergedSession if source.type == MERGED else Session).new(source, ts_last, symbols)


def replay(records: Iterable[tuple[Source, Record]]) -> Iterator[tuple[Source, list[Message], list[Note]]]:
    """Processes records from empty state, and yields each one's stream, messages and notes."""
    sessions: dict[Source, AnySession] = {}
    for source, record in records:
        if (stream := source.whole) not in sessions:
            sessions[stream] = new_session(stream)
        sessions[stream].process_batch(source, (record,))
        messages, notes = sessions[stream].out.take()
        yield stream, messages, notes
