"""A node's fills from either vendor: what they give, and that no book ever pays for them."""

from decimal import Decimal
from random import Random

import pytest
import zstandard

from depthline.kafka import topics
from depthline.processors.checkpoint import codec
from depthline.records.references import FILLS
from tests.processors import frames
from tests.processors.frames import fill, hydromancer_fills, match, quicknode_fills
from tests.processors.rig import START_MS, Rig
from tests.processors.scripts import Script
from tests.processors.test_mutations import JUNK

VENDORS = {
    "hydromancer-l2": hydromancer_fills,
    "quicknode-l4-updates": quicknode_fills,
    "quicknode-l4-book": lambda fills: quicknode_fills(fills, zstandard.compress),
}
every_vendor = pytest.mark.parametrize("feed_type", VENDORS)


def give(rig, fills):
    return rig.record("reference", VENDORS[rig.session.out.source.type](fills), symbol=FILLS)


def values(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


@every_vendor
def test_a_match_is_one_trade_and_two_executions(feed_type):
    maker = {"fee": "-0.004", "closedPnl": "-12.5", "startPosition": "-3.0", "dir": "Close Short"}
    maker |= {"hash": "0x" + "0" * 64, "cloid": "0x01", "twapId": None, "feeToken": "USDC"}
    taker = {"hash": "0xf0", "builder": "0xCC", "builderFee": "0.002", "twapId": 5, "txIndex": 3}
    fills = [fill("0xA", "B", 7, crossed=False, **maker), fill("0xB", "A", 7, crossed=True, **taker)]
    given = give(Rig(feed_type), fills)
    assert values(given[topics.TRADES], "trade_id", "side", "price", "size", "buyer", "seller") == [
        (7, "sell", 100, 2, "0xa", "0xb")
    ]
    executions = given[topics.EXECUTIONS]
    assert values(executions, "user", "side", "is_taker", "order_id", "height", "fee", "closed_pnl") == [
        ("0xa", "buy", False, 40, 10, Decimal("-0.004"), Decimal("-12.5")),
        ("0xb", "sell", True, 41, 10, Decimal("0.01"), 0),
    ]
    assert values(executions, "start_position", "tx_hash", "builder", "builder_fee", "twap_id") == [
        (-3, None, None, None, None),
        (None, "0xf0", "0xcc", Decimal("0.002"), 5),
    ]


def test_a_size_with_a_doubles_tail_is_the_one_that_the_book_has():
    given = give(Rig("hydromancer-l2"), match(7, sz="2460032.6000000001"))
    assert {row["size"] for row in given[topics.TRADES] + given[topics.EXECUTIONS]} == {Decimal("2460032.6")}


def test_one_sided_fills_are_executions_and_no_trade():
    dust = [fill(user, "A", 0, crossed=True) for user in ("0x1", "0x2")]
    given = give(Rig("hydromancer-l2"), [*dust, fill("0x3", "B", 0, crossed=False), *match(9)[:1]])
    assert values(given[topics.EXECUTIONS], "trade_id") == [(None,), (None,), (None,), (9,)]
    assert not given[topics.TRADES] and not given[topics.DEAD_LETTERS]


def test_a_wallet_that_trades_with_itself_has_two_executions():
    given = give(Rig("hydromancer-l2"), [["0xa", fields] for _, fields in match(7)])
    assert (len(given[topics.EXECUTIONS]), values(given[topics.TRADES], "buyer", "seller")) == (
        2,
        [("0xa", "0xa")],
    )


@pytest.mark.parametrize(
    ("mark", "directions", "liquidated"),
    [
        ({"liquidatedUser": "0xB", "method": "market"}, ("", ""), ("0xb", "sell")),
        ({"liquidatedUser": "0xA", "method": "backstop"}, ("", ""), ("0xa", "buy")),
        ({"method": "market"}, ("", ""), ("0xb", "sell")),
        ({"method": "backstop"}, ("Liquidated Cross Short", "Open Short"), ("0xa", "buy")),
    ],
)
def test_a_liquidation_is_of_one_wallet_though_both_fills_are_marked(mark, directions, liquidated):
    fills = match(7, liquidation=mark | {"markPx": "99.5"})
    fills = [[user, fields | {"dir": word}] for (user, fields), word in zip(fills, directions, strict=True)]
    rows = give(Rig("hydromancer-l2"), fills)[topics.LIQUIDATIONS]
    assert values(rows, "user", "side", "method", "mark_price") == [
        (*liquidated, mark["method"], Decimal("99.5"))
    ]


@every_vendor
def test_fills_come_out_once_across_messages_connections_and_checkpoints(feed_type):
    rig, first, second = Rig(feed_type), match(1), match(2, time=START_MS + 70)
    dust = [fill("0x1", "A", 0, crossed=True)]
    for fills in (first + dust, second[:1], first + dust, None, first + dust + second, second):
        rig.session = codec.load(codec.dump(rig.session))
        give(rig, fills) if fills else rig.open()
    assert values(rig.sent(topics.TRADES), "trade_id") == [(1,), (2,)]
    assert len(rig.sent(topics.EXECUTIONS)) == 5


def test_fills_that_disagree_on_the_taker_are_kept_but_give_no_trade():
    given = give(
        Rig("hydromancer-l2"), [fill("0xa", "B", 7, crossed=True), fill("0xb", "A", 7, crossed=True)]
    )
    assert len(given[topics.EXECUTIONS]) == 2 and not given[topics.TRADES]
    assert "trade 7 are not a buy and a sell with one taker" in given[topics.DEAD_LETTERS][0]["cause"]


def test_a_coin_that_has_fills_gets_no_book_and_one_that_was_not_asked_for_is_left_out():
    everything, some = Rig("quicknode-l4-updates"), Rig("quicknode-l4-updates", symbols=["ETH"])
    assert give(everything, match(7))[topics.TRADES] and not give(some, match(7))[topics.EXECUTIONS]
    assert not everything.wait(10) and not everything.sent(topics.BOOK_DIFFS)


@every_vendor
def test_no_damaged_fill_touches_a_book_or_costs_the_others_in_its_message(feed_type):
    rng, rig = Random(feed_type), Script(feed_type).rig()
    statuses = len(rig.sent(topics.BOOK_STATUS))
    for tid in range(1, 300):
        bad = fill("0xc", "B", 1000 + tid, crossed=True, liquidation={"method": "market", "markPx": "1"})
        bad[1][rng.choice([*bad[1]])] = rng.choice(JUNK[1:])
        assert values(give(rig, [bad, *match(tid)])[topics.TRADES], "trade_id") == [(tid,)]
    for payload in (
        b"",
        b"{",
        b"[]",
        b"\xff" * 9,
        b'{"fills":7}',
        quicknode_fills([], lambda _: b"(\xb5/\xfdx"),
    ):
        assert rig.record("reference", payload, symbol=FILLS)[topics.DEAD_LETTERS]
    assert len(rig.sent(topics.BOOK_STATUS)) == statuses and len(rig.sent(topics.DEAD_LETTERS)) > 150


def test_on_the_books_socket_fills_have_their_own_numbers_replays_and_refusals():
    rig = frames.live_hydromancer("BTC")
    rig.frame(frames.hydromancer_frame(1, frames.hydromancer_diff("BTC", 6)))
    rig.frame(hydromancer_fills(match(1), seq=40))
    replayed = [hydromancer_fills(match(1), seq=40), hydromancer_fills(match(2), seq=41)]
    rig.frame({"type": "replay", "channel": "allFills", "data": replayed, "hasGap": True})
    rig.frame({"type": "allFills", "fills": "none"})
    rig.frame({"type": "subscriptionUpdate", "failed": [{"type": "allFills", "coin": "BTC"}]})
    rig.frame(frames.hydromancer_frame(2, frames.hydromancer_diff("BTC", 7)))
    assert values(rig.sent(topics.TRADES), "trade_id") == [(1,), (2,)]
    assert values(rig.sent(topics.BOOK_STATUS), "status") == [("syncing",), ("live",)]
    assert rig.sent(topics.TRADE_STATUS)[-1]["status"] == "refused"


def test_a_retired_books_fills_start_a_new_run():
    rig = Rig("hydromancer-l2", quiet_check_seconds=0)
    rig.record("snapshot", frames.hydromancer_book("BTC", 5))
    give(rig, match(1))
    while not rig.tombstones:
        rig.record("tick", after=14)
    give(rig, match(2))
    rig.record("snapshot", frames.hydromancer_book("BTC", 9, height=99))
    give(rig, match(3))
    first, second, third = rig.sent(topics.TRADES)
    assert first["run"] < second["run"] == third["run"] and third["seq"] == 2
