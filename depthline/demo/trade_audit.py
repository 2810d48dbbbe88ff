"""Compares trades, executions and liquidations with the simulated venues' true ones.

None may be wrong or duplicated, nor missing from a time in which the pipeline says that it collected them.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from clickhouse_connect.driver import Client

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.kafka import topics
from depthline.records import times
from depthline.records.times import SECOND
from depthline.simulator import TrueExecution, TrueLiquidation, TrueTrade, Venues
from depthline.simulator.sodex_frames import account_id

from .audit import Feeds, format_row, true_type

Row = tuple[Any, ...]
Span = tuple[int, int]
"""A start and an end, in ns."""
ReadRows = Callable[[str, str, str], Iterable[Row]]
"""Gives the `COLUMNS` of a topic's rows for a feed and symbol."""
DueSpans = Callable[[str, str], Sequence[Span]]
"""Gives the spans of true time from which a feed must have all of a symbol's trades."""

COLUMNS = {
    topics.TRADES: TrueTrade._fields,
    topics.EXECUTIONS: TrueExecution._fields,
    topics.LIQUIDATIONS: TrueLiquidation._fields,
}
TRADES_WITH_BOOKS = ("hyperliquid", "sodex", "layerakira")
LATENCY = SECOND
"""Allowed at a span's end for trades on their way, and after a book goes live for their subscription."""

_HOLD = PRESUMED_DOWN_SECONDS * SECOND
_OF_SYMBOL = "WHERE feed = {feed:String} AND symbol = {symbol:String}"
_STATUSES = f"""
SELECT leg, toUnixTimestamp64Nano(ts_recv), status, toUnixTimestamp64Nano(ts_missing_since)
FROM trade_status {_OF_SYMBOL} ORDER BY ts_recv
"""
_BOOK_STATUSES = f"""
SELECT DISTINCT toUnixTimestamp64Nano(ts_recv), status FROM stored_book_diffs {_OF_SYMBOL}
ORDER BY ts_recv, seq
"""


class Missing(NamedTuple):
    topic: str
    feed: str
    symbol: str
    ts: int  # on the true clock


@dataclass
class Findings:
    rows: Counter[str] = field(default_factory=Counter)  # those compared, by topic
    due: Counter[str] = field(default_factory=Counter)  # the true trades that had to be there, by feed
    wrong: list[str] = field(default_factory=list)
    missing: list[Missing] = field(default_factory=list)

    def compare(
        self,
        where: tuple[str, str, str],
        rows: Iterable[Row],
        truth: list[tuple[int, Row]],
        spans: Sequence[Span],
    ) -> None:
        """Take in one topic's rows of one feed and symbol."""
        topic, feed, _ = where
        actual, made = Counter(rows), Counter(row for _, row in truth)
        due = [(ts, row) for ts, row in truth if any(start <= ts <= end for start, end in spans)]
        self.rows[topic] += actual.total()
        self.due[feed] += len(due) if topic == topics.TRADES else 0
        self.missing += (Missing(*where, ts) for ts, row in due if actual[row] < made[row])
        if extra := actual - made:
            first = format_row(next(iter(extra)))
            self.wrong.append(f"{' '.join(where)}: {extra.total()} wrong or duplicated, such as {first}")

    @property
    def violations(self) -> list[str]:
        missing = defaultdict(list)
        for topic, feed, symbol, ts in self.missing:
            missing[f"{topic} {feed} {symbol}"].append(times.format_iso(ts))
        return self.wrong + [
            f"{where}: {len(moments)} missing while collected, from {moments[0]} to {moments[-1]}"
            for where, moments in missing.items()
        ]


def with_fills(table: Mapping[str, Any]) -> dict[str, Any]:
    """A feed's table with `trades` on, for itself or for its legs, where that is a choice."""
    if "legs" in table:
        return {**table, "legs": {name: with_fills(leg) for name, leg in table["legs"].items()}}
    return dict(table) if table["type"] in TRADES_WITH_BOOKS else {**table, "trades": True}


def of_tables(client: Client, venues: Venues, feeds: Feeds) -> Findings:
    """Call it once all that was received has been stored."""
    return compare(venues, feeds, partial(stored_rows, client), partial(collected_spans, client, feeds))


def compare(venues: Venues, feeds: Feeds, read_rows: ReadRows, due_spans: DueSpans) -> Findings:
    findings = Findings()
    for feed, table in feeds.items():
        spans = {symbol: due_spans(feed, symbol) for symbol in table["symbols"]}
        if not any(spans.values()):
            findings.wrong.append(f"{feed} never collected trades")
        for symbol in spans:
            for topic, truth in _true_rows(venues, true_type(table), symbol).items():
                findings.compare((topic, feed, symbol), read_rows(topic, feed, symbol), truth, spans[symbol])
    return findings


def stored_rows(client: Client, topic: str, feed: str, symbol: str) -> list[Row]:
    columns = ", ".join(COLUMNS[topic]).replace("ts_event", "toUnixTimestamp64Nano(ts_event)")
    query = f"SELECT {columns} FROM {topics.table_name(topic)} {_OF_SYMBOL}"
    return [tuple(row) for row in client.query(query, {"feed": feed, "symbol": symbol}).result_rows]


def collected_spans(client: Client, feeds: Feeds, feed: str, symbol: str) -> list[Span]:
    """When the tables say that a symbol's trades were collected, less `LATENCY`. Legs' spans may overlap."""
    where = {"feed": feed, "symbol": symbol}
    by_leg: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for leg, ts, status, ts_missing_since in client.query(_STATUSES, where).result_rows:
        if ts_missing_since:
            by_leg[leg] = [
                *(row for row in by_leg[leg] if row[0] < ts_missing_since),
                (ts_missing_since, "down"),
            ]
        by_leg[leg].append((ts, status))
    if feeds[feed]["type"] not in TRADES_WITH_BOOKS:
        return [(start, end - LATENCY) for rows in by_leg.values() for start, end in _spans(rows, "live")]
    spans = _spans(client.query(_BOOK_STATUSES, where).result_rows, "live")
    for refusal in _spans(by_leg[""], "refused", unconfirmed=_HOLD):
        spans = [part for span in spans for part in _without(span, refusal)]
    return [(start + LATENCY, end - LATENCY) for start, end in spans]


def _spans(rows: Sequence[Sequence[Any]], wanted: str, unconfirmed: int = 0) -> list[Span]:
    """When a status held. A row holds until the next if that comes in time, and else for `unconfirmed`."""
    spans: list[Span] = []
    for (ts, status), (ts_next, _) in pairwise([*rows, (float("inf"), "")]):
        if status == wanted:
            start = spans.pop()[0] if spans and spans[-1][1] == ts else ts
            spans.append((start, ts_next if ts_next - ts <= _HOLD else ts + unconfirmed))
    return spans


def _without(span: Span, hole: Span) -> Iterator[Span]:
    parts = (span[0], min(span[1], hole[0])), (max(span[0], hole[1]), span[1])
    return (part for part in parts if part[0] < part[1])


def _true_rows(venues: Venues, feed_type: str, symbol: str) -> dict[str, list[tuple[int, Row]]]:
    """By topic, each row that a feed should have, after its time on the true clock."""
    trades = [_as_shown(trade, feed_type) for trade in venues.true_trades(symbol)]
    truth: dict[str, Sequence[Any]] = dict.fromkeys(COLUMNS, ()) | {topics.TRADES: trades}
    if feed_type not in TRADES_WITH_BOOKS:
        truth[topics.EXECUTIONS] = venues.true_executions(symbol)
        truth[topics.LIQUIDATIONS] = venues.true_liquidations(symbol)
    clock = venues.by_feed_type[feed_type].source.venue_time
    return {
        topic: [(row.ts_event, row._replace(ts_event=clock(row.ts_event // 10**6) * 10**6)) for row in rows]
        for topic, rows in truth.items()
    }


def _as_shown(trade: TrueTrade, feed_type: str) -> TrueTrade:
    """SoDEX numbers its accounts, and LayerAkira names neither them nor the trade."""
    shown: dict[str, Any] = {}
    if feed_type == "sodex":
        shown = {"buyer": str(account_id(trade.buyer)), "seller": str(account_id(trade.seller))}
    elif feed_type == "layerakira":
        shown = dict.fromkeys(("trade_id", "buyer", "seller"))
    return trade._replace(**shown)
