"""The raw record: what arrived from a venue, or what happened to the connection."""

from typing import Literal

from msgspec import Struct

Kind = Literal["open", "frame", "snapshot", "reference", "tick", "close", "silence"]


class Record(Struct, gc=False):
    """Everything downstream is a pure function of these. `schemas/raw.avsc` documents each field."""

    ts_recv: int
    kind: Kind
    payload: bytes = b""
    symbol: str = ""
    connection: int = 0
    n: int = 0
    ts_sent: int = 0
    chunk: int = 0
    chunks: int = 1


class Source(Struct, frozen=True):
    """One stream of one feed: one connection at a time, in order, on one partition."""

    feed: str
    type: str
    stream: int = 0
    private: bool = False
