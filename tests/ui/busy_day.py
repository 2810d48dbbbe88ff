"""A day of a busy book, made inside ClickHouse. Its price swings by 3%, and its levels follow."""

from dataclasses import dataclass

from depthline.records import times

from .books import MS, PART_ROWS

FIRST = times.parse("2026-05-01")
HOUR = 3600 * times.SECOND

_TICKS = """
SELECT
    {feed:String} AS feed, 'hyperliquid' AS venue, 'BTC' AS symbol, 1 AS run, 'live' AS status,
    number AS tick,
    fromUnixTimestamp64Nano({first:Int64} + toInt64(tick * {step:UInt64})) AS ts_recv,
    63000 + toInt64(800 * sin(tick * {step:UInt64} / 9e12) + 150 * sin(tick * {step:UInt64} / 7e11)) AS mid,
    toDecimal64(1 + intHash32(tick) % 100000, 5) / 10000 AS amount,
    tick % {every:UInt64} = 0 AS has_snapshot
FROM numbers({hour:UInt64} * {per_hour:UInt64}, {per_hour:UInt64})
"""
_DIFFS = f"""
INSERT INTO stored_book_diffs (
    feed, venue, symbol, ts_recv, run, seq, status, is_snapshot, total_rows, part, parts,
    `levels.side`, `levels.price`, `levels.size`, `levels.orders`)
WITH
    {{depth:UInt32}} AS depth, {{changes:UInt32}} AS changes, piece > 0 AS is_snapshot,
    toUInt32(ceil(2 * depth / {PART_ROWS})) AS snapshot_parts, greatest(piece - 1, 0) AS part,
    -- Even slots are bids and odd ones asks, from the best outwards.
    if(
        is_snapshot,
        range(toUInt32(part * {PART_ROWS}), toUInt32(least((part + 1) * {PART_ROWS}, 2 * depth))),
        arrayMap(n -> toUInt32((intHash32(tick) + 7 * n) % least(2 * depth, 400)), range(changes))
    ) AS slots,
    arrayMap(slot -> if(slot % 2 = 0, mid - 1 - intDiv(slot, 2), mid + intDiv(slot, 2)), slots) AS prices
SELECT
    feed, venue, symbol, ts_recv, run,
    tick + 1 + intDiv(tick + {{every:UInt64}} - 1, {{every:UInt64}}) + is_snapshot,
    status, is_snapshot, if(is_snapshot, 2 * depth, changes), part, if(is_snapshot, snapshot_parts, 1),
    CAST(arrayMap(slot -> toInt8(1 + slot % 2), slots), 'Array(Enum8(\\'bid\\' = 1, \\'ask\\' = 2))'), prices,
    arrayMap(
        price -> toDecimal64(1 + intHash32(tick * 100000 + price) % 100000, 5)
            / if(price % 250 = 0, 100, 10000),
        prices),
    arrayMap(slot -> 1 + slot % 9, slots)
FROM ({_TICKS})
ARRAY JOIN range(1 + has_snapshot * snapshot_parts) AS piece
"""
_STATUS = f"""
INSERT INTO stored_book_status (feed, venue, symbol, ts_recv, run, seq, status, reason)
SELECT feed, venue, symbol, ts_recv, run, 1, status, 'imported' FROM ({_TICKS}) WHERE tick = 0
"""
_TOPS = f"""
INSERT INTO stored_top_of_book (
    feed, venue, symbol, ts_recv, run, seq, status, bid_price, bid_size, ask_price, ask_size)
SELECT feed, venue, symbol, ts_recv, run, tick + 1, status, mid - 1, amount, mid, amount FROM ({_TICKS})
"""
_TRADES = f"""
INSERT INTO stored_trades (feed, venue, symbol, ts_recv, ts_event, run, seq, trade_id, side, price, size)
SELECT
    feed, venue, symbol, ts_recv, ts_recv, run, tick * {{trades:UInt8}} + n + 1 AS seq, seq,
    if(intHash32(seq) % 2, 'buy', 'sell') AS side, mid - (side = 'sell'), amount
FROM ({_TICKS})
ARRAY JOIN range({{trades:UInt8}}) AS n
WHERE intHash64(tick) % 2 = 0
"""
_LIQUIDATIONS = f"""
INSERT INTO stored_liquidations (
    feed, venue, symbol, ts_recv, ts_event, run, seq, order_id, side, price, size)
SELECT feed, venue, symbol, ts_recv, ts_recv, run, tick + 1, tick, if(tick % 2, 'buy', 'sell'), mid, amount
FROM ({_TICKS})
WHERE intHash64(tick) % {{per_hour:UInt64}} = 0
"""


@dataclass
class BusyDay:
    feed: str
    step: int
    """Between messages, each of which moves the top."""
    depth: int
    changes: int
    """In each message."""
    every: int
    """Messages between snapshots, by the processor's rule."""
    trades: int
    """With every other message."""

    def load(self, client, hours=24):
        for hour in range(hours):
            given = vars(self) | {"first": FIRST, "hour": hour, "per_hour": HOUR // self.step}
            for statement in (_STATUS, _DIFFS, _TOPS, _TRADES, _LIQUIDATIONS):
                client.command(statement, given)


ARCHIVE = BusyDay("archive", step=600 * MS, depth=20, changes=30, every=34, trades=6)
DEEP = BusyDay("deep", step=100 * MS, depth=1000, changes=30, every=267, trades=1)
FULL_DEPTH = BusyDay("full", step=100 * MS, depth=10_000, changes=30, every=2667, trades=1)
