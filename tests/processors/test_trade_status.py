"""`trade-status` vouches for no time in which a trade could have been lost."""

from itertools import pairwise

import pytest

from depthline.kafka import topics
from depthline.processors.checkpoint import codec
from depthline.records.references import FILLS, TRADE_STATUS, TradeReport
from depthline.records.times import SECOND
from tests.processors import frames
from tests.processors.frames import hydromancer_fills, match
from tests.processors.rig import Rig
from tests.processors.test_layerakira import BOOK, snapshot


def hydromancer():
    return frames.live_hydromancer("BTC", "ETH", quiet_check_seconds=0)


def report(rig, status, reason="", symbols=None, seconds=1):
    """Once a second. Returns the time of the last."""
    for _ in range(seconds):
        rig.session = codec.load(codec.dump(rig.session))
        rig.record("reference", TradeReport(status, reason, symbols).encode(), after=1, symbol=TRADE_STATUS)
    return rig.now


def spans(rig, symbol="BTC", status="live"):
    """By the topic's rule, with neighbours joined."""
    rows, found = [row for row in rig.sent(topics.TRADE_STATUS) if row["symbol"] == symbol], []
    for row, following in pairwise(rows):
        assert row["ts_recv"] < following["ts_recv"]
        if row["status"] == status and following["ts_recv"] - row["ts_recv"] <= 15 * SECOND:
            start = found.pop()[0] if found and found[-1][1] == row["ts_recv"] else row["ts_recv"]
            found.append((start, following["ts_recv"]))
    return found


def test_a_feed_that_never_subscribed_or_was_never_refused_says_nothing():
    for rig in (hydromancer(), frames.live_sodex()):
        rig.wait(10)
        rig.record("close")
        assert not rig.sent(topics.TRADE_STATUS)


def test_an_outage_starts_at_the_last_evidence_though_the_books_go_on():
    rig = hydromancer()
    first, last = report(rig, "live"), report(rig, "live", seconds=32)
    rig.wait(9)
    report(rig, "down", "silence: no pong")
    again, end = report(rig, "live"), report(rig, "live", seconds=2)
    rig.record("close", b"stopped")
    assert spans(rig) == spans(rig, "ETH") == [(first, last + 1), (again, end + 1)]
    assert [row["status"] for row in rig.sent(topics.BOOK_STATUS)].count("live") == 2


def test_trades_are_collected_while_a_book_resyncs():
    rig = Rig("hydromancer-l2", symbols=["BTC"])
    first, last = report(rig, "live"), report(rig, "live", seconds=20)
    rig.record("close")
    assert spans(rig) == [(first, last + 1)] and rig.status("BTC") != "live"


def lose_a_raw_record(rig):
    rig.n += 1
    rig.record("tick")


@pytest.mark.parametrize(
    ("lose", "cause"),
    [
        (lose_a_raw_record, "hole"),
        (lambda rig: rig.record("tick", after=16), "silence"),
        (lambda rig: rig.open(symbols=["BTC"]), "interrupted"),
        (lambda rig: rig.record("reference", hydromancer_fills([["0xa", {}]]), symbol=FILLS), "unreadable"),
        (lambda rig: rig.record("reference", b"{", symbol=FILLS), "unreadable"),
    ],
)
def test_whatever_may_have_lost_a_trade_is_an_outage_until_the_next_evidence(lose, cause):
    rig = hydromancer()
    rig.record("reference", hydromancer_fills(match(1), seq=1), symbol=FILLS)
    first, last = rig.now, report(rig, "live", seconds=3)
    lose(rig)
    lost = rig.now
    report(rig, "live", seconds=7)
    before, after = spans(rig)
    assert before == (first, last + 1) and after[0] >= lost
    assert cause in {row["reason"].partition(":")[0] for row in rig.sent(topics.TRADE_STATUS)}


@pytest.mark.parametrize("earlier", [0, 1], ids=["the first", "a later one"])
def test_a_lost_frame_of_fills_voids_what_pongs_had_vouched_for_since_the_last(earlier):
    rig = hydromancer()
    for socket in range(2):
        ts_last = report(rig, "live")
        for seq in range(1, earlier + 1):
            rig.record("reference", hydromancer_fills(match(socket + 1), seq=seq), symbol=FILLS)
            ts_last = rig.now
        report(rig, "live", seconds=20)
        given = rig.record("reference", hydromancer_fills(match(9), seq=earlier + 2), symbol=FILLS)
        voiding = {
            row["symbol"]: row["ts_missing_since"] for row in given[topics.TRADE_STATUS] if row["reason"]
        }
        assert voiding == {"BTC": ts_last + 1, "ETH": ts_last + 1}
        report(rig, "down", "disconnected")


def test_a_book_that_stalled_implies_no_trades_until_a_socket_carries_it_again():
    rig = Rig("layerakira", symbols=[BOOK], quiet_check_seconds=1)
    snapshot(rig, 2)
    rig.wait(2)
    rig.record("snapshot", {"result": {"levels": {"bids": [], "asks": [], "msg_id": 5}}}, symbol=BOOK)
    rig.wait(3)
    assert rig.reason(BOOK).startswith("stalled")
    rig.record("close")
    rig.session = codec.load(codec.dump(rig.session))
    rig.open(symbols=[BOOK])
    snapshot(rig, 6)
    ts_live = rig.now
    assert rig.status(BOOK) == "live"
    rig.frame(frames.layerakira_frame("snap", {"bids": [], "asks": [], "msg_id": "7"}))
    assert spans(rig, BOOK, "refused") == [(ts_live, rig.now)]


def test_a_coin_that_is_refused_by_name_stays_so_until_it_is_granted_by_name():
    rig = hydromancer()
    refused = report(rig, "refused", "refused: too many coins", ["BTC"])
    first = report(rig, "live")
    report(rig, "live", seconds=40)
    granted, last = report(rig, "live", symbols=["BTC"]), report(rig, "live", seconds=2)
    rig.record("close")
    assert spans(rig, status="refused") == [(refused, granted)]
    assert (spans(rig), spans(rig, "ETH")) == ([(granted, last + 1)], [(first, last + 1)])


def test_hyperliquids_own_refusal_lasts_until_its_grant_or_the_connections_end():
    rig = Rig("hyperliquid", symbols=["BTC", "ETH"])
    named = '{"type":"%s","coin":"%s"}'
    for error in (
        "Already subscribed: " + named % ("trades", "ETH"),
        "Bad " + named % ("bbo", "ETH"),
        "{",
        7,
    ):
        rig.frame({"channel": "error", "data": error})
    times = []
    for coin in ("BTC", "ETH"):
        rig.frame({"channel": "error", "data": "Invalid subscription " + named % ("trades", coin)})
        times.append(rig.now)
    rig.wait(40)
    granted = {"method": "subscribe", "subscription": {"type": "trades", "coin": "BTC"}}
    rig.frame({"channel": "subscriptionResponse", "data": granted})
    assert spans(rig, "BTC", "refused") == [(times[0], rig.now)]
    rig.record("close")
    assert spans(rig, "ETH", "refused") == [(times[1], rig.now)]
    assert not rig.sent(topics.DEAD_LETTERS)
