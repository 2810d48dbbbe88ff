"""Frames as the raw messages that a producer would send."""

from collections.abc import Iterable

from depthline.records import raw, times
from depthline.records.record import Kind, Record, Source

FEED = "bench"


def snapshot_kind(feed_type: str) -> Kind:
    return "snapshot" if feed_type == "hydromancer-l2" else "frame"


class RawStream:
    """Stamps records with the market's own time, so that heartbeats fall as they would in life."""

    def __init__(self, feed_type: str, frame_ns: int, number: int = 0, leg: str = "") -> None:
        self._source, self._frame_ns = Source(FEED, feed_type, number, leg=leg), frame_ns
        self._now = times.parse("2026-01-01")  # where the simulated market starts
        self._connection = self._n = 0

    def connect(self, snapshot: bytes, options: bytes = b"") -> list[bytes]:
        """Start a new connection, on which a load can be replayed from its first frame."""
        self._connection, self._n = self._now, 0
        return self._pack("open", options) + self._pack(snapshot_kind(self._source.type), snapshot)

    def frames(self, payloads: Iterable[bytes]) -> list[bytes]:
        """One to a message, as a producer sends frames that are over a millisecond apart."""
        return [message for payload in payloads for message in self._pack("frame", payload)]

    def references(self, name: str, payloads: Iterable[bytes]) -> list[bytes]:
        return [message for payload in payloads for message in self._pack("reference", payload, name)]

    def _pack(self, kind: Kind, payload: bytes, symbol: str = "") -> list[bytes]:
        record = Record(self._now, kind, payload, symbol, self._connection, self._n)
        self._now += self._frame_ns
        self._n += 1
        return list(raw.pack(self._source, [record]))
