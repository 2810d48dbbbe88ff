"""The processor's whole hot path: one raw partition's Kafka messages in, encoded messages out."""

from itertools import starmap

from depthline.records import avro
from depthline.records.record import Record, Source
from depthline.runtime.errors import DepthlineError

from . import timestamps
from ._engine import InvalidInput, unpack_raw
from .outbox import Message, Note, Outbox
from .session import Session


class Partition:
    """Stream i of a feed is partition i of its raw topic. A message that says otherwise is refused."""

    def __init__(self, feed: str, number: int, private: bool, session: Session | None = None) -> None:
        self.feed = feed
        self._untyped_source = Source(feed, "", number, private)
        self.session = session

    def process(self, offset: int, message: bytes) -> tuple[list[Message], list[Note]]:
        """No message makes it raise: one that is not this stream's is a dead letter.

        If such a message held records, the next one's `n` shows the hole.
        """
        try:
            source, records = unpack_raw(avro.split("raw", message)[1])
            session = self._session_of(Source(*source))
        except (InvalidInput, avro.Malformed, DepthlineError) as error:
            return self._reject(error, offset, message)
        for record in starmap(Record, records):
            session.process(record)
        return session.out.take()

    def _session_of(self, source: Source) -> Session:
        """Starts a new one if the feed has been given another type, after the old one's books go down."""
        own, old = self._untyped_source, self.session
        if old and source == old.out.source:
            return old
        if (source.feed, source.stream, source.private) != (own.feed, own.stream, own.private):
            raise InvalidInput(f"it belongs to stream {source.stream} of feed {source.feed:.80}")
        ts_last = timestamps.after(old.state.ts_last) if old else 0
        self.session = Session.new(source, ts_last)
        if old:
            old.process(Record(ts_last, "silence"))
            self.session.out.messages = old.out.messages
        return self.session

    def _reject(self, error: Exception, offset: int, message: bytes) -> tuple[list[Message], list[Note]]:
        out = Outbox(self._untyped_source, self.session.out.venue if self.session else "")
        out.now = self.session.state.ts_last if self.session else 0
        out.reject(error)
        out.send_dead_letter(message, offset)
        return out.take()
