"""Version 3 of the checkpoint, which only merged feeds write: MessagePack maps of these structs.

The rules of version 2 hold here too.
"""

from typing import Literal

from msgspec import Raw, Struct

from .v2 import CheckpointV2

Status = Literal["live", "syncing", "crossed", "down"]


class LegV3(Struct):
    session: CheckpointV2
    position: tuple[int, int] | None
    last_change: tuple[int, int] | None
    is_behind: bool
    skew: int | None
    ts_heard: int
    reported: dict[str, Status]
    ts_reported: int
    now: int
    """The `ts_recv` of its session's last message."""


class PublishedBookV3(Struct):
    symbol: str
    run: int
    status: Status
    reason: str
    ts_status: int
    is_quarantined: bool


class PublishedV3(Struct):
    engine: Raw
    """Defined in `engine/src/checkpoint.rs`."""
    books: list[PublishedBookV3]


class StateV3(Struct):
    ts_heard: int
    ts_published: int
    ts_next_sweep: int
    symbols: list[str] | None
    confirm: bool
    leg_names: list[str]


class HistoryV3(Struct):
    seen: dict[int, set[int]]
    spans: dict[str, tuple[int, int]]


class CheckpointV3(Struct):
    source: Raw
    state: StateV3
    legs: list[LegV3]
    levels: PublishedV3
    orders: PublishedV3 | None
    changes: list[tuple[int, int, int, int]]
    ts_known: int
    undecided: dict[str, int]
    histories: dict[str, dict[str, HistoryV3]] = {}
    own_runs: dict[str, int] = {}
    seqs: dict[str, dict[str, int]] = {}
    ts_last_event: int = 0
