from decimal import Decimal

import pytest

from depthline.kafka import topics
from depthline.processors.checkpoint import codec
from tests.processors.frames import live_sodex, sodex_frame
from tests.processors.rig import START_MS, Rig

BOOK = "BTC-USD"


def test_the_messages_on_the_vendor_s_page():
    rig = Rig("sodex", level=10)
    result = {"channel": "l4Book", "symbol": BOOK, "level": 10}
    for op in ("subscribe", "unsubscribe"):
        rig.frame(
            {"op": op, "result": result, "success": True, "connID": "0x14", "time_in": 1, "time_out": 2}
        )
    rig.frame(sodex_frame("snapshot", 12345, [["0.5666", "4831.75496356"]], [["0.567", "4410.79769741"]]))
    repeat = rig.frame(sodex_frame("update", 12345, [["0.5666", "1"]]))
    assert rig.levels(BOOK) == {"bid 0.5666": "4831.75496356", "ask 0.567": "4410.79769741"}
    assert not repeat[topics.BOOK_DIFFS] and rig.notes == [("skipped", "old update", BOOK)]
    assert rig.sent(topics.BOOK_DIFFS)[-1]["depth_limit"] == 10


def test_bare_numbers_quoted_ids_and_unknown_fields_give_the_same_bytes_as_the_usual_frame():
    usual, odd = live_sodex(), live_sodex()
    data = {"s": BOOK, "E": START_MS, "U": 6, "u": 7, "b": [["100.5", "2"]], "a": [["101", "0"]]}
    usual.frame({"channel": "l4Book", "type": "update", "data": data})
    odd.frame({"channel": "l4Book", "type": "update", "data": data | {"u": "7", "b": [[100.5, 2]], "new": 1}})
    assert odd.bodies == usual.bodies and odd.levels(BOOK) == {"bid 100.5": "2", "bid 100": "1"}
    assert [note.kind for note in odd.notes] == ["skipped"]


def test_a_side_may_be_null_or_absent_but_not_renamed():
    rig = live_sodex()
    data = {"s": BOOK, "E": START_MS, "b": None}
    rig.frame({"channel": "l4Book", "type": "update", "data": data | {"U": 4, "u": 6}})
    assert rig.status(BOOK) == "live"
    rig.frame(
        {"channel": "l4Book", "type": "update", "data": data | {"U": 7, "u": 7, "asks": [["101", "0"]]}}
    )
    assert rig.status(BOOK) == "syncing"


@pytest.mark.parametrize(("continuity", "status"), [("contiguous", "syncing"), ("unchecked", "live")])
def test_whether_a_skipped_id_is_a_gap_is_a_setting(continuity, status):
    rig = live_sodex(continuity=continuity)
    rig.frame(sodex_frame("update", 9, first=7))
    assert rig.status(BOOK) == status


def test_gaps_after_every_fresh_snapshot_are_backed_off_and_name_the_setting():
    rig = live_sodex()
    for last in range(10, 130, 2):
        rig.frame(sodex_frame("update", last * 10))
        if rig.wait(1) or rig.sent(topics.CONTROL)[-1]["ts_recv"] > rig.now - 2 * 10**9:
            rig.frame(sodex_frame("snapshot", last * 10))
    assert 3 <= len(rig.sent(topics.CONTROL)) <= 7
    assert any(note.kind == "advice" and "continuity" in note.reason for note in rig.notes)


@pytest.mark.parametrize(("beyond", "kept"), [("keep", 3), ("drop", 2)])
def test_whether_levels_beyond_the_window_are_kept_is_a_setting(beyond, kept):
    rig = live_sodex(level=2, beyond_level=beyond)
    rig.frame(sodex_frame("update", 6, [["100.5", "1"], ["100.7", "1"]]))
    assert len(rig.levels(BOOK)) == kept + 1
    assert ("bid 100" in rig.levels(BOOK)) == (beyond == "keep")


def test_ids_that_start_again_are_picked_up_by_the_quiet_check():
    rig = live_sodex()
    requests = []
    for last in (1, 2, 2, 3, 3, 4):
        rig.frame(sodex_frame("update", last, [["50", "1"]]))
        requests += rig.wait(1)
    assert requests == [("check", [BOOK])]
    rig.frame(sodex_frame("snapshot", 2, [["50", "1"]]))
    assert rig.levels(BOOK) == {"bid 50": "1"}


def test_trades_quotes_and_symbols():
    rig = Rig("sodex", market="spot")
    trade = {
        "E": START_MS + 1,
        "T": START_MS,
        "t": 7,
        "s": BOOK,
        "S": "BUY",
        "p": "1.5",
        "q": "2",
        "bi": 3,
        "si": 4,
    }
    for kind in ("snapshot", "update"):
        rig.frame({"channel": "trade", "type": kind, "data": [trade]})
    (row,) = rig.sent(topics.TRADES)
    assert (row["ts_event"], row["side"], row["buyer"]) == (START_MS * 10**6, "buy", "3")

    ticker = {"E": START_MS, "s": BOOK, "u": 8, "a": "0", "A": "0", "b": "1.4", "B": "2"}
    (quotes,) = rig.frame({"channel": "bookTicker", "data": [ticker]})[topics.VENUE_QUOTES]
    assert (quotes["height"], quotes["bid"]["price"], quotes["ask"]) == (8, Decimal("1.4"), None)

    market = {
        "name": "vA_vB",
        "baseCoin": "vA",
        "quoteCoin": "vB",
        "status": "HALT",
        "tickSize": "0.1",
        "stepSize": "1",
    }
    (listed,) = rig.record("reference", {"code": 0, "data": [market]})[topics.INSTRUMENTS]
    assert (listed["kind"], listed["base"], listed["tick_size"]) == ("spot", "vA", Decimal("0.1"))
    assert not listed["is_active"]


def test_the_depth_limit_is_the_one_that_the_venue_acknowledged():
    rig = Rig("sodex", symbols=[BOOK, "ETH-USD"])
    rig.frame(
        {"op": "subscribe", "success": True, "result": {"channel": "l4Book", "symbol": BOOK, "level": 10}}
    )
    rig.session = codec.load(codec.dump(rig.session))
    given = [rig.frame(sodex_frame("snapshot", 5, symbol=symbol)) for symbol in (BOOK, "ETH-USD")]
    assert [one[topics.BOOK_DIFFS][0]["depth_limit"] for one in given] == [10, 1000]
    assert rig.notes == [("advice", f"{BOOK} has 10 levels a side, not 1000 as asked", BOOK)]


def batch(*trades):
    fields = {"T": START_MS, "s": "BTC-USD", "S": "BUY", "p": "100", "q": "1"}
    return {"channel": "trade", "data": [fields | trade for trade in trades]}


def test_a_batch_that_comes_newest_first_is_published_oldest_first_even_within_a_millisecond():
    given = live_sodex().frame(batch({"t": 3}, {"t": 2}, {"t": 1}))
    assert [row["trade_id"] for row in given[topics.TRADES]] == [1, 2, 3]


def test_a_print_with_no_price_or_size_is_counted_and_is_no_trade():
    rig = live_sodex()
    assert not rig.frame(batch({"t": 1, "p": "0", "q": "0"}, {"t": 2, "q": "0"}))[topics.TRADES]
    assert rig.notes.count(("skipped", "empty trade", "BTC-USD")) == 2


def test_an_id_that_is_text_is_null_and_still_tells_a_repeat():
    rig = live_sodex()
    rig.frame(batch({"t": "a-1"}, {"t": "12"}))
    rig.frame(batch({"t": "a-1"}, {"t": "a-2"}))
    assert [row["trade_id"] for row in rig.sent(topics.TRADES)] == [None, 12, None]
