"""Raw records as Kafka messages: several small ones to a message, a large one in chunks."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from depthline.config.limits import MESSAGE_BYTES

from . import avro, raw_codec
from .record import Record, Source


def pack(source: Source, records: Iterable[Record]) -> Iterator[bytes]:
    """Messages that hold `records` in order, each within the broker's default limit."""
    batch: list[bytes] = []
    size = 0
    for record in records:
        for piece in (record,) if len(record.payload) <= MESSAGE_BYTES else _chunks(record):
            encoded = raw_codec.encode(piece)
            if batch and size + len(encoded) > MESSAGE_BYTES:
                yield raw_codec.message(source, batch)
                batch, size = [], 0
            batch.append(encoded)
            size += len(encoded)
    if batch:
        yield raw_codec.message(source, batch)


def unpack(message: bytes, likely: Source | None = None) -> tuple[Source, list[Record]]:
    """The records in one message, chunks still apart. Raises what `avro.decode` raises.

    Naming the `likely` source changes nothing but the speed.
    """
    if likely and (frames := raw_codec.frames(likely, message)):
        return likely, frames
    batch = avro.decode("raw", message)
    records = [Record(**record) for record in batch.pop("records")]
    return Source(**batch), records


def join(pending: list[Record], record: Record) -> Record | None:
    """The whole record, once `record` completes it. `pending` holds one stream's earlier chunks.

    An unfinished set is dropped, which leaves a hole in `n` for the next record to show.
    """
    if record.chunks == 1:
        return record
    if record.chunk == 0:
        pending.clear()
    if record.chunk != len(pending) or (pending and pending[0].ts_recv != record.ts_recv):
        return None
    pending.append(record)
    if len(pending) < record.chunks:
        return None
    payload = b"".join(piece.payload for piece in pending)
    pending.clear()
    return replace(record, payload=payload, chunk=0, chunks=1)


def _chunks(record: Record) -> Iterator[Record]:
    starts = range(0, len(record.payload), MESSAGE_BYTES)
    for chunk, start in enumerate(starts):
        yield replace(
            record, payload=record.payload[start : start + MESSAGE_BYTES], chunk=chunk, chunks=len(starts)
        )
