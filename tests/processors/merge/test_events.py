"""A trade that several legs carry comes out once, and one that only one leg has comes out too."""

import json
from collections import Counter
from random import Random

import pytest

from depthline.kafka import topics
from depthline.processors.checkpoint import codec
from depthline.records.record import Record, Source
from depthline.records.references import FILLS, TRADE_STATUS, TradeReport
from tests.processors.frames import book_diff, book_snapshot, hydromancer_fills, match, quicknode_fills
from tests.processors.merge.network import DETAILED, LEVELS, ORDERS, Network
from tests.processors.rig import START, START_MS

WITH_STATUSES = {"one": DETAILED, "two": DETAILED}
TYPES = {"hydro": LEVELS, "qn": ORDERS, "public": "hyperliquid"}


def give(network, leg, kind, payload, symbol=""):
    network.now += 10**6
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return network.give(
        Source("feed", (TYPES | WITH_STATUSES)[leg], leg=leg), Record(network.now, kind, payload, symbol)
    )


def opened():
    network = Network(coins=["BTC"])
    for leg in TYPES:
        give(network, leg, "open", {"symbols": ["BTC"]})
    return network


def deliver(network, leg, block):
    """Each block has two trades."""
    time, tids = START_MS + 70 * block, (2 * block + 1, 2 * block + 2)
    if leg == "public":
        trade = {"coin": "BTC", "side": "A", "px": "100", "sz": "2", "time": time, "users": ["0xa", "0xb"]}
        give(network, leg, "frame", {"channel": "trades", "data": [trade | {"tid": tid} for tid in tids]})
    else:
        fills = [fill for tid in tids for fill in match(tid, time=time)]
        give(
            network,
            leg,
            "reference",
            (hydromancer_fills if leg == "hydro" else quicknode_fills)(fills),
            FILLS,
        )


@pytest.mark.parametrize("seed", range(6))
def test_legs_that_lag_by_any_amount_and_fail_give_each_trade_once(seed):
    rng, network, blocks = Random(seed), opened(), 250
    lags = dict(zip(TYPES, rng.sample([0, 1, 5, 40, 150], 3), strict=True))
    outages = {leg: range(start := rng.randrange(200), start + rng.randrange(1, 80)) for leg in TYPES}
    for step in range(blocks + max(lags.values())):
        for leg in TYPES:
            if (block := step - lags[leg]) == outages[leg].start:
                report = TradeReport("refused", symbols=["BTC"]) if leg == "public" else TradeReport("down")
                give(network, leg, "reference", report.encode(), TRADE_STATUS)
            elif 0 <= block < blocks and block not in outages[leg]:
                deliver(network, leg, block)
        if step % 25 == 0:
            network.session = codec.load(codec.dump(network.session))

    def tids(*legs):
        carried = (block for block in range(blocks) if any(block not in outages[leg] for leg in legs))
        return [2 * block + each for block in carried for each in (1, 2)]

    assert sorted(row["trade_id"] for row in network.sent(topics.TRADES)) == tids(*TYPES)
    assert Counter(row["trade_id"] for row in network.sent(topics.EXECUTIONS)) == dict.fromkeys(
        tids("hydro", "qn"), 2
    )
    assert {row["run"] for row in network.sent(topics.TRADES)} == {network.sent(topics.BOOK_DIFFS)[0]["run"]}


def test_a_trade_that_the_first_leg_left_out_without_a_sign_comes_from_the_second():
    network = opened()
    for leg, blocks in (("qn", (1, 3)), ("hydro", (1, 2, 3))):
        for block in blocks:
            deliver(network, leg, block)
    assert [row["trade_id"] for row in network.sent(topics.TRADES)] == [3, 4, 7, 8, 5, 6]


def test_each_leg_says_for_itself_that_it_collects_and_the_keyless_one_brings_statistics():
    network = opened()
    granted = {"method": "subscribe", "subscription": {"type": "trades", "coin": "BTC"}}
    give(network, "public", "frame", {"channel": "subscriptionResponse", "data": granted})
    give(network, "qn", "reference", TradeReport("live").encode(), TRADE_STATUS)
    give(network, "public", "close", b"closed")
    rows = [(row["leg"], row["status"]) for row in network.sent(topics.TRADE_STATUS)]
    assert rows == [("public", "live"), ("qn", "live"), ("public", "down")]

    give(network, "public", "open", {"symbols": ["BTC"]})
    ctx = {"markPx": "1", "oraclePx": "1", "funding": "0", "openInterest": "1"}
    given = give(
        network, "public", "frame", {"channel": "activeAssetCtx", "data": {"coin": "BTC", "ctx": ctx}}
    )
    assert [(row["feed"], row["ts_recv"] > START) for row in given[topics.DERIVATIVE_TICKER]] == [
        ("feed", True)
    ]


def test_two_legs_order_statuses_come_out_once():
    network = Network(coins=["BTC"])
    for leg in WITH_STATUSES:
        give(network, leg, "open", {"symbols": ["BTC"], "statuses": True})
        give(network, leg, "frame", book_snapshot(5))
    for leg, height in (("one", 6), ("two", 6), ("two", 7), ("one", 7)):
        statuses = [{"oid": 10 * height + each, "status": "rejected"} for each in (1, 2)]
        give(network, leg, "frame", book_diff(height, statuses=statuses))
    assert [row["order_id"] for row in network.sent(topics.ORDER_STATUSES)] == [61, 62, 71, 72]
