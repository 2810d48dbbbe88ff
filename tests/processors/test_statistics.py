"""Tickers, settled funding and order statuses. None of them may cost a book."""

from decimal import Decimal

import pytest

from depthline.kafka import topics
from depthline.processors.checkpoint import codec
from depthline.protos import orderbook_pb2 as proto
from depthline.records.references import FUNDING
from tests.processors import frames
from tests.processors.rig import START, START_MS, Rig
from tests.processors.scripts import Script

HOUR_MS = 3_600_000


def context(mark="10.5", **fields):
    return {"markPx": mark, "oraclePx": "10", "funding": "-0.0000125", "openInterest": "7"} | fields


def meta(*names, **fields):
    return {"universe": [{"name": name, "szDecimals": 2} for name in names]} | fields


def test_every_figure_of_an_asset_context_has_its_column():
    rest = {"premium": "-0.1", "midPx": "1", "impactPxs": ["2", "3"], "prevDayPx": "4"}
    ctx = context(**rest, dayBaseVlm="5", dayNtlVlm="6")
    given = Rig("hyperliquid").frame({"channel": "activeAssetCtx", "data": {"coin": "BTC", "ctx": ctx}})
    (row,) = given[topics.DERIVATIVE_TICKER]
    figures = ("10.5", "10", "-0.0000125", None, "7", "-0.1", "1", "2", "3", "4", "5", "6")
    assert [*row.values()][7:] == [figure and Decimal(figure) for figure in figures]
    assert row["ts_event"] is None and not given[topics.BOOK_DIFFS]


def test_contexts_without_names_are_joined_by_position_for_all_of_the_feeds_symbols():
    rig = Rig("hyperliquid", symbols=["ETH", "xyz:EUR"], other_symbols=["SOL"])
    ctxs = [["xyz", [context("9")]], ["", [context(mark) for mark in "1234"]], ["new", [context()]]]
    frame = {"channel": "allDexsAssetCtxs", "data": {"ctxs": ctxs}}
    assert not rig.frame(frame)[topics.DERIVATIVE_TICKER]
    assert ("skipped", "statistics before metadata", "") in rig.notes
    rig.record("reference", meta("BTC", "ETH", "SOL"), symbol="meta")
    rig.record("reference", meta("xyz:EUR"), symbol="meta:xyz")
    rig.session = codec.load(codec.dump(rig.session))
    rows = rig.frame(frame)[topics.DERIVATIVE_TICKER]
    assert {row["symbol"]: row["mark_price"] for row in rows} == {"xyz:EUR": 9, "ETH": 2, "SOL": 3}


def test_sodexs_mark_price_has_its_times():
    update = {"E": START_MS, "s": "BTC-USD", "p": "1", "i": "2", "r": "-0.5", "T": START_MS + 1, "oi": "3"}
    (row,) = frames.live_sodex().frame({"channel": "markPrice", "data": [update]})[topics.DERIVATIVE_TICKER]
    names = ("ts_event", "mark_price", "index_price", "funding_rate", "ts_funding", "open_interest")
    assert [row[name] for name in names] == [START, 1, 2, Decimal("-0.5"), START + 10**6, 3]


@pytest.mark.parametrize(
    ("feed_type", "frame"),
    [
        ("hyperliquid", {"channel": "activeAssetCtx", "data": {"coin": "BTC", "ctx": context("-1")}}),
        (
            "hyperliquid",
            {"channel": "activeAssetCtx", "data": {"coin": "BTC", "ctx": context(funding="--1")}},
        ),
        ("hyperliquid", {"channel": "activeAssetCtx", "data": None}),
        ("hyperliquid", {"channel": "allDexsAssetCtxs", "data": {"ctxs": 1}}),
        ("sodex", {"channel": "markPrice", "data": [{"s": "BTC", "E": START_MS, "p": "x"}]}),
        ("sodex", {"channel": "markPrice", "data": 1}),
    ],
)
def test_unreadable_statistics_cost_only_a_dead_letter(feed_type, frame):
    rig = Script(feed_type).rig()
    given = rig.frame(frame)
    assert given[topics.DEAD_LETTERS] and not given[topics.DERIVATIVE_TICKER] and rig.status("BTC") == "live"


def test_each_hours_funding_comes_out_once_however_pages_overlap():
    rig = Rig("hyperliquid", symbols=["BTC"])
    for hours in (range(-9, -5), range(-7, -2), range(-9, 0), ()):
        rows = [
            {"coin": "BTC", "time": START_MS + hour * HOUR_MS, "fundingRate": f"{hour}e-6", "premium": "NaN"}
            for hour in hours
        ]
        rig.record("snapshot", rows, symbol=FUNDING)
        rig.open(symbols=["BTC"])
        rig.session = codec.load(codec.dump(rig.session))
    assert [(row["ts_event"], row["funding_rate"], row["premium"]) for row in rig.sent(topics.FUNDING)] == [
        (START + hour * HOUR_MS * 10**6, Decimal(hour) / 10**6, None) for hour in range(-9, 0)
    ]


@pytest.mark.parametrize("order", [1, -1])
def test_a_builders_perps_are_quoted_in_its_collateral_whichever_reply_comes_first(order):
    rig = Rig("hyperliquid")
    spot = {"universe": [], "tokens": [{"name": "USDC", "index": 0}, {"name": "USDH", "index": 360}]}
    for name, reply in [("spotMeta", spot), ("meta:a", meta("a:GOLD", collateralToken=360))][::order]:
        rig.record("reference", reply, symbol=name)
    assert rig.sent(topics.INSTRUMENTS)[-1]["quote"] == "USDH"
    assert not rig.record("reference", spot, symbol="spotMeta")[topics.INSTRUMENTS]


def listed(oid, **fields):
    return proto.L4Order(oid=oid, user=frames.WALLET, coin="BTC", side="B", limit_px="100", sz="1", **fields)


SNAPSHOT = frames.book_snapshot(
    5,
    [
        listed(1),
        listed(2, is_trigger=True, trigger_condition="Triggered"),
        listed(3, is_trigger=True, trigger_condition="Price above 99", trigger_px="99", timestamp=START_MS),
    ],
)
_ORDER = {"coin": "BTC", "side": "A", "limitPx": "65.5", "sz": "0.1", "origSz": "0.3", "oid": 9, "tif": "Alo"}
REJECTION = {"user": "0xA", "status": "badAloPxRejected", "order": _ORDER}


def test_order_statuses_are_published_only_when_asked_for():
    for statuses in (False, True):
        rig = Rig("quicknode-l4-book", symbols=["BTC"], statuses=statuses)
        rig.frame(SNAPSHOT)
        rig.frame(frames.book_diff(6, statuses=[REJECTION, {"oid": 8, "status": "filled"}]))
        assert bool(rig.sent(topics.ORDER_STATUSES)) == statuses and rig.queue("BTC", 100) == [1, 2]
    names = (
        "height",
        "status",
        "order_id",
        "user",
        "side",
        "price",
        "original_size",
        "trigger_price",
        "ts_placed",
    )
    assert [tuple(row[name] for name in names) for row in rig.sent(topics.ORDER_STATUSES)] == [
        (5, "untriggered", 3, frames.WALLET.lower(), "bid", 100, None, 99, START),
        (6, "badAloPxRejected", 9, "0xa", "ask", Decimal("65.5"), Decimal("0.3"), None, None),
        (6, "filled", 8, None, None, None, None, None, None),
    ]


def test_a_bad_status_costs_no_book_and_a_block_that_comes_again_adds_none():
    rig = Rig("quicknode-l4-book", opened=False)
    bad = REJECTION | {"order": _ORDER | {"limitPx": "x"}}
    for heights in ((6, 6, 7), (6, 7, 8)):
        rig.open(symbols=["BTC"], statuses=True)
        rig.frame(frames.book_snapshot(5, [listed(1)]))
        for height in heights:
            rig.frame(frames.book_diff(height, statuses=[bad, {"status": "open"}, REJECTION]))
            rig.session = codec.load(codec.dump(rig.session))
    assert [row["height"] for row in rig.sent(topics.ORDER_STATUSES)] == [6, 7, 8]
    assert len(rig.sent(topics.DEAD_LETTERS)) == 3 and rig.status("BTC") == "live"
