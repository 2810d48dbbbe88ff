"""Version 2 of the checkpoint: MessagePack maps of these structs.

They are a stored format, and so are kept apart from the live objects, which document each field. A field with
a default may be added freely. Any other change needs a new version.
"""

from typing import Literal

from msgspec import Raw, Struct, field

from depthline.records.times import SECOND

from .._engine import Levels
from ..book import Update
from ..decoders.instruments import Listings

Rows = list[tuple[str, str, int | None]]
"""One side's prices, sizes and counts of orders."""


class UpdateV2(Struct, array_like=True):
    prev_seq: int
    seq: int
    sides: tuple[Rows, Rows]
    ts_event: int | None
    height: int | None

    @classmethod
    def of(cls, update: Update) -> "UpdateV2":
        return cls(update.prev_seq, update.seq, update.levels.sides(), update.ts_event, update.height)

    def restore(self) -> Update:
        return Update(self.prev_seq, self.seq, Levels(*self.sides), self.ts_event, self.height)


class ReferenceV2(Struct):
    height: int
    digest: int
    ts_recv: int


class DropsV2(Struct):
    ts_first: int
    ts_last: int
    last_seq: int
    newer: int


class BookV2(Struct):
    symbol: str
    status: Literal["live", "syncing", "crossed", "down"]
    reason: str
    ts_live: int
    is_suspended: bool
    ts_next_request: int
    snapshot_attempts: int
    ts_last_update: int
    ts_checked: int
    ts_mismatch: int
    epoch: str
    last_seq: int
    buffer: list[UpdateV2]
    buffered_changes: int
    ts_lost: int
    ts_verified: int = 0
    probation: int = 10 * SECOND
    is_quarantined: bool = False
    ts_active: int = 0
    drops: DropsV2 | None = None
    refused_snapshots: int = 0
    check: Literal["", "quiet", "early", "audit"] = ""
    ts_deadline: int = 0
    ts_suspect: int = 0
    reference: ReferenceV2 | None = None
    ts_stalled: int = 0


class WatchdogV2(Struct):
    position: int = 0
    ts_update: int = 0
    ts_event: int = 0
    ts_answer: int = 0
    mean_interval: int = 0
    samples: int = 0
    ts_sampled: int = 0
    ts_checked: int = 0
    checked_symbols: list[str] = []
    ts_frozen: int = 0
    ts_next_retry: int = 0


_Collection = Literal["live", "refused", "down"]


class TradeStatusV2(Struct):
    answer: tuple[_Collection, str] | None = None
    answers: dict[str, tuple[_Collection, str]] = {}
    has_own_connection: bool = False
    ts_subscribed: int = 0
    ts_evidence: int = 0
    interruptions: int = 0
    last_sent: dict[str, tuple[_Collection, int]] = {}


class SessionV2(Struct):
    ts_last: int
    connection: int
    n: int
    is_open: bool
    is_silent: bool
    chunks: list[Raw]
    """With the fields of `schemas/raw.avsc`."""


class CheckpointV2(Struct):
    source: Raw
    """With the fields of `schemas/raw.avsc`."""
    options: Raw
    """With the fields of an `open` record."""
    session: SessionV2
    run: int
    seqs: dict[str, dict[str, int]]
    books: list[BookV2]
    ts_lost: int
    ts_next_sweep: int
    reopen_reason: str
    ts_next_reopen: int
    decoder: Raw
    """One of the structs below, or nil."""
    engine: Raw
    """Defined in `engine/src/checkpoint.rs`."""
    watchdog: WatchdogV2 = field(default_factory=WatchdogV2)
    own_runs: dict[str, int] = {}
    has_forgotten: bool = False
    has_retired: bool = False
    foreign_counts: dict[str, int] = {}
    ts_oldest_answered: int = 0
    other_symbols: list[str] = []
    trade_status: TradeStatusV2 = field(default_factory=TradeStatusV2)
    ts_last_event: int = 0


class NodeFillsV2(Struct):
    seen: dict[int, set[int]] = {}
    unpaired: dict[str, tuple[str, str, bool]] = {}
    """The wallet and side of a trade's first fill, and whether it was the taker's."""


class HydromancerV2(Struct):
    frame_seq: int
    epoch: str
    has_frames: bool
    replay_chunks: int
    resumable: dict[str, tuple[str, UpdateV2]]
    epoch_height: int = 0
    old_epoch: str = ""
    refused: list[str] = []
    fills_seq: int = 0
    ts_fills: int = 0
    fills: NodeFillsV2 = field(default_factory=NodeFillsV2)


class HyperliquidV2(Struct):
    has_frames: bool
    trade_ids: dict[str, dict[int, set[int]]]
    listings: Listings = {}
    token_names: dict[int, str] = {}
    collateral: dict[str, int] = {}
    """The index of the token in which each listing's perps are quoted."""
    last_settled: dict[str, int] = {}
    """The `ts_event` of each coin's newest funding."""


class SodexV2(Struct):
    trade_ids: dict[str, dict[int, set[int]]]
    listings: Listings = {}


class LayerAkiraV2(Struct):
    stalled: list[str]


class FillsV2(Struct):
    last_kind: str


class QuickNodeV2(Struct):
    coin: str = ""
    has_snapshot: bool = False
    checksums: list[int] = []
    """The checksums of the diff messages at the last height."""
    fills: NodeFillsV2 = field(default_factory=NodeFillsV2)
    last_block: tuple[int, int] = (0, 0)
    """The time and height of the newest block whose order statuses were published."""
    last_block_before: tuple[int, int] = (0, 0)
    """The value of `last_block` when this connection opened."""
