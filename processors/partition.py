"""The processor's whole hot path: one raw partition's Kafka messages in, encoded messages out."""

from depthline.records import raw
from depthline.records.record import Record, Source

from .books.outbox import Message, Note, Outbox
from .stream import Stream


class Partition:
    """Stream i of a feed is partition i of its raw topic. A message that says otherwise is refused."""

    def __init__(self, feed: str, number: int, private: bool, stream: Stream | None = None) -> None:
        self.feed = feed
        self._place = Source(feed, "", number, private)
        self.stream = stream

    def process(self, offset: int, message: bytes) -> tuple[list[Message], list[Note]]:
        """Never raises. If a refused message held records, the next one's `n` shows the hole."""
        try:
            source, records = raw.unpack(message, self.stream.out.source if self.stream else None)
            earlier = self._turn_to(source) if not self.stream or source != self.stream.out.source else []
        except Exception as error:  # anyone can write anything to a topic
            return self._refuse(error, offset, message)
        assert self.stream
        for record in records:
            self.stream.process(record)
        messages, notes = self.stream.take()
        return earlier + messages if earlier else messages, notes

    def _turn_to(self, source: Source) -> list[Message]:
        """Returns the last messages of the stream before, if the feed has been given another type."""
        place, old = self._place, self.stream
        if (source.feed, source.stream, source.private) != (place.feed, place.stream, place.private):
            raise ValueError(f"it belongs to stream {source.stream} of feed {source.feed:.80}")
        self.stream = Stream.new(source, old.link.ts_last + 1 if old else 0)
        if not old:
            return []
        old.process(Record(old.link.ts_last + 1, "silence"))
        return old.take()[0]

    def _refuse(self, error: Exception, offset: int, message: bytes) -> tuple[list[Message], list[Note]]:
        out = Outbox(self._place, self.stream.out.venue if self.stream else "")
        out.set_time(self.stream.link.ts_last if self.stream else 0)
        out.dead_letter(error)
        out.send_dead_letter(message, offset)
        return out.messages, out.notes
