"""The processor's whole hot path: one raw partition's Kafka messages in, encoded messages out."""

from itertools import starmap

from depthline.records import avro
from depthline.records.record import Record, Source
from depthline.runtime.errors import DepthlineError

from . import timestamps
from ._engine import InvalidInput, unpack_raw
from .decoders.registry import decoder_for
from .outbox import Message, Note, Outbox
from .sessions import AnySession, new_session


class Partition:
    """Stream i of a feed is partition i of its raw topic. A message of another stream is rejected."""

    def __init__(self, feed: str, number: int, private: bool, session: AnySession | None = None) -> None:
        self.feed = feed
        self._untyped_source = Source(feed, "", number, private)
        self.session = session

    def process(self, offset: int, message: bytes) -> tuple[list[Message], list[Note]]:
        """Never raises for bad input: an unreadable or misrouted message becomes a dead letter.

        If such a message held records, the next record's `n` reveals the gap.
        """
        try:
            schema, body = avro.split("raw", message)
            fields, records = unpack_raw(body, schema.version)
            session = self._session_of(source := Source(*fields))
        except (InvalidInput, avro.Malformed, DepthlineError) as error:
            return self._reject(error, offset, message)
        session.process_batch(source, starmap(Record, records))
        return session.out.take()

    def _session_of(self, source: Source) -> AnySession:
        """The source's session. If the feed's type has changed, ends the old one and starts a new one."""
        own, old = self._untyped_source, self.session
        if old and source == old.out.source:
            return old
        if (source.feed, source.stream, source.private) != (own.feed, own.stream, own.private):
            raise InvalidInput(f"it belongs to stream {source.stream} of feed {source.feed:.80}")
        decoder_for(source)
        if old and source.whole == old.out.source:
            return old
        ts_last = 0
        if old:
            old.fall_silent()
            ts_last = max(timestamps.after(old.ts_last), old.out.now)
        self.session = new_session(source.whole, ts_last)
        if old:
            self.session.out.messages = old.out.messages
        return self.session

    def _reject(self, error: Exception, offset: int, message: bytes) -> tuple[list[Message], list[Note]]:
        out = Outbox(self._untyped_source, self.session.out.venue if self.session else "")
        out.now = self.session.ts_last if self.session else 0
        out.reject(error)
        out.send_dead_letter(message, offset)
        return out.take()
