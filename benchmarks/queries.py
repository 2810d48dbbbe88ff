"""How fast the views answer on 100 million level rows, which are made inside the embedded engine.

Each book sends ten messages a second, of ten changed levels each, and every other one moves its top. It has
200 levels a side, and is written whole every 2,000 changes and so at the start of each hour.
"""

import math
import time

from clickhouse_connect.driver import Client
from msgspec.structs import replace

from depthline.query.database import connect
from depthline.records import times
from depthline.runtime.console import spinner
from depthline.sinks.migrations import migrate

from .figures import Figure
from .rig import Machine
from .runs import interleave, ratios

RUNS = 15
LEVEL_ROWS = 100_000_000
BOOKS = 2
HOUR = 3600 * times.SECOND
FIRST = times.parse("2026-05-01")
_MESSAGES_PER_HOUR = 36_000
_ROWS_PER_HOUR = _MESSAGES_PER_HOUR * 10 + _MESSAGES_PER_HOUR // 200 * 400

_TICKS = """
SELECT
    'bench' AS feed, 'hyperliquid' AS venue, concat('COIN', toString(book)) AS symbol,
    1 AS run, 'live' AS status, number AS tick,
    fromUnixTimestamp64Nano({first:Int64} + toInt64(tick * 100000000 + intHash32(tick) % 1000000)) AS ts_recv
FROM numbers({hour:UInt64} * {per_hour:UInt64}, {per_hour:UInt64})
ARRAY JOIN range({books:UInt64}) AS book
"""
_DIFFS = f"""
INSERT INTO stored_book_diffs (
    feed, venue, symbol, ts_recv, ts_event, height, run, seq, status, is_snapshot, total_rows, part, parts,
    `levels.side`, `levels.price`, `levels.size`, `levels.orders`)
WITH if(is_snapshot, range(400), arrayMap(i -> (intHash32(tick) + 41 * i) % 400, range(10))) AS slots
SELECT
    feed, venue, symbol, ts_recv, ts_recv - INTERVAL 80 MILLISECOND, tick, run,
    tick + 1 + intDiv(tick + 199, 200) + is_snapshot, status, is_snapshot, length(slots), 0, 1,
    arrayMap(slot -> if(slot < 200, 'bid', 'ask'), slots),
    arrayMap(slot -> toDecimal64(62800 + slot, 0), slots),
    arrayMap(slot -> toDecimal64(1 + intHash32(tick * 400 + slot) % 100000, 5) / 1000
        * (is_snapshot OR (tick + slot) % 5 > 0), slots),
    arrayMap(slot -> 1 + (tick + slot) % 9, slots)
FROM ({_TICKS})
ARRAY JOIN if(tick % 200 = 0, [false, true], [false]) AS is_snapshot
"""
_TOPS = f"""
INSERT INTO stored_top_of_book (
    feed, venue, symbol, ts_recv, run, seq, status, bid_price, bid_size, ask_price, ask_size)
SELECT
    feed, venue, symbol, ts_recv, run, tick / 2 + 1, status,
    62999 - intHash32(tick) % 3, toDecimal64(1 + intHash32(tick) % 100000, 5) / 1000,
    63000 + intHash64(tick) % 3, toDecimal64(1 + intHash64(tick) % 100000, 5) / 1000
FROM ({_TICKS})
WHERE tick % 2 = 0
"""
_BOOK_AT = "SELECT * FROM book_at(feed = 'bench', symbol = 'COIN0', ts = '{}')"
_SPREAD_BARS = (
    "SELECT * FROM spread_bars(feed = 'bench', symbol = 'COIN0', start = '{}', end = '{}', step = 60)"
)


def measure(machine: Machine) -> list[Figure]:
    settings = replace(machine.settings.clickhouse, database="queries")
    migrate(settings)
    with connect(settings) as client:
        with spinner(f"Making {LEVEL_ROWS:,} level rows"):
            hours = build(client, LEVEL_ROWS)
        figures = time_views(client, hours, RUNS)
        client.command("DROP DATABASE queries SYNC")
        return figures


def build(client: Client, level_rows: int) -> int:
    """Insert enough whole hours for the rows, and wait out the engine's merges. Returns how many hours."""
    hours = math.ceil(level_rows / (BOOKS * _ROWS_PER_HOUR))
    for hour in range(hours):
        for statement in (_DIFFS, _TOPS):
            client.command(
                statement, {"first": FIRST, "hour": hour, "per_hour": _MESSAGES_PER_HOUR, "books": BOOKS}
            )
    while client.command("SELECT count() FROM system.merges WHERE database = currentDatabase()"):
        time.sleep(0.5)
    return hours


def time_views(client: Client, hours: int, runs: int) -> list[Figure]:
    # The last moment of an hour is the worst: the most to search, and the most changes since a snapshot.
    first_hour, last_hour = (_BOOK_AT.format(_sql_time(FIRST + n * HOUR - 1)) for n in (1, hours))
    day = min(hours, 24)
    bars = _SPREAD_BARS.format(_sql_time(FIRST + (hours - day) * HOUR), _sql_time(FIRST + hours * HOUR))
    early, late = interleave(runs, lambda: _ms(client, first_hour), lambda: _ms(client, last_hour))
    stored = client.query("SELECT sum(total_rows) FROM stored_book_diffs").first_row[0]
    return [
        Figure("level rows stored", [stored], "rows", at_least=LEVEL_ROWS),
        Figure("book_at near the start", early, "ms", at_most=100),
        Figure("book_at at the end", late, "ms", at_most=100),
        Figure(
            "book_at, end over start", ratios(late, early), "times", at_most=1.1
        ),  # a tenth is left for noise
        Figure(
            f"spread_bars, {day} hours of one book",
            [_ms(client, bars) for _ in range(runs)],
            "ms",
            at_most=1000,
        ),
    ]


def _ms(client: Client, query: str) -> float:
    """From sending the query to having its whole answer."""
    started = time.perf_counter()
    answer = client.raw_query(query)
    elapsed = time.perf_counter() - started
    if not answer:
        raise RuntimeError(f"no rows from {query}")
    return elapsed * 1000


def _sql_time(ns: int) -> str:
    return times.format_iso(ns).replace("T", " ").removesuffix("Z")
