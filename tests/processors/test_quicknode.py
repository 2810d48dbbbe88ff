from decimal import Decimal

import pytest

from depthline.kafka import topics
from depthline.protos import orderbook_pb2 as proto
from tests.processors.frames import (
    NEW,
    REMOVE,
    UPDATE,
    WALLET,
    book_diff,
    book_snapshot,
    order_diff,
    updates_frame,
)
from tests.processors.rig import START_MS, Rig

ETH = order_diff(NEW, 20, coin="ETH")


def live_updates(**options):
    rig = Rig("quicknode-l4-updates", **options)
    rig.frame(updates_frame(500, order_diff(NEW, 1), order_diff(NEW, 2), ETH, snapshot=True))
    return rig


def listed(oid, **fields):
    usual = {"user": WALLET, "coin": "BTC", "limit_px": "100", "sz": "1", "trigger_condition": "N/A"}
    return proto.L4Order(oid=oid, **usual | fields)


def live_book():
    rig = Rig("quicknode-l4-book", symbols=["BTC"])
    rig.frame(book_snapshot(500, [listed(1), listed(2)]))
    return rig


def changes(given):
    return [(row["action"], row["order_id"]) for m in given[topics.ORDER_DIFFS] for row in m["rows"]]


def test_the_typed_diffs_on_the_vendor_s_page_are_never_netted():
    rig = live_updates()
    diffs = (
        order_diff(NEW, 3, "100.0"),
        order_diff(REMOVE, 3, "100.0", ""),
        order_diff(UPDATE, 1, sz="0.0032"),
    )
    given = rig.frame(updates_frame(509, *diffs))
    assert changes(given) == [("add", 3), ("remove", 3), ("update", 1)]
    assert (rig.levels("BTC"), rig.queue("BTC", 100)) == ({"bid 100": "1.0032"}, [1, 2])
    assert given[topics.ORDER_DIFFS][0]["rows"][0]["user"] == WALLET.lower()


@pytest.mark.parametrize(
    "diff",
    [
        order_diff(NEW, 1),
        order_diff(UPDATE, 7),
        order_diff(REMOVE, 7),
        order_diff(9, 1),
        order_diff(NEW, 3, side="X"),
    ],
)
def test_a_sign_of_loss_spoils_its_own_book_only(diff):
    rig = live_updates()
    given = rig.frame(updates_frame(501, order_diff(NEW, 5), diff, order_diff(NEW, 21, coin="ETH")))
    assert (rig.status("BTC"), rig.status("ETH"), changes(given)) == ("syncing", "live", [("add", 21)])


@pytest.mark.parametrize(
    "frame", [updates_frame(499), b"\xff\xff", updates_frame(501, order_diff(NEW, 3, coin=""))]
)
def test_after_a_loss_that_names_no_book_not_even_a_new_coin_is_live(frame):
    rig = live_updates()
    rig.frame(frame)
    rig.frame(updates_frame(502, order_diff(NEW, 30, coin="SOL")))
    assert {rig.status(coin) for coin in ("BTC", "ETH", "SOL")} == {"syncing"}


def test_a_coin_that_the_first_snapshot_lacks_starts_empty_and_its_first_orders_are_changes():
    assert live_updates(symbols=["BTC", "ETH", "SOL"]).levels("SOL") == {}
    given = live_updates().frame(updates_frame(501, order_diff(NEW, 40, coin="#10")))
    assert [(m["is_snapshot"], m["total_rows"]) for m in given[topics.ORDER_DIFFS]] == [(True, 0), (False, 1)]


def test_a_replacement_snapshot_is_one_row_and_a_coin_that_it_lacks_is_in_doubt():
    rig = live_updates()
    given = rig.frame(updates_frame(501, *(order_diff(NEW, oid) for oid in (1, 3, 2)), snapshot=True))
    assert (changes(given), rig.queue("BTC", 100), rig.status("ETH")) == ([("add", 3)], [1, 3, 2], "syncing")


@pytest.mark.parametrize(("size", "status"), [("1", "live"), ("2", "syncing")])
def test_a_quiet_coin_is_compared_with_a_snapshot_from_another_call(size, status):
    rig = live_updates(quiet_check_seconds=5)
    assert rig.wait(6) == [("check", ["BTC", "ETH"])]
    reply = updates_frame(600, order_diff(NEW, 20, sz=size, coin="ETH"), snapshot=True)
    assert not rig.record("snapshot", reply, symbol="ETH")[topics.ORDER_DIFFS]
    rig.wait(3)
    assert (rig.status("ETH"), rig.status("BTC")) == (status, "live")


def test_the_orders_on_the_vendor_s_page_keep_their_detail_and_a_waiting_trigger_is_left_out():
    rig = Rig("quicknode-l4-book")
    terms = {
        "timestamp": START_MS,
        "order_type": "Limit",
        "tif": "Gtc",
        "cloid": "0x2025",
        "reduce_only": True,
    }
    trigger = {"is_trigger": True, "trigger_px": "91000.0", "is_position_tpsl": True}
    triggered = listed(1, **terms, **trigger, trigger_condition="Triggered")
    rig.frame(
        book_snapshot(500, asks=[triggered, listed(2, **trigger, trigger_condition="Price above 91000")])
    )
    (row,) = rig.reader.orders["BTC"].values()
    assert row["detail"] == {
        "ts_placed": START_MS * 10**6,
        "order_type": "Limit",
        "time_in_force": "Gtc",
        "client_id": "0x2025",
        "reduce_only": True,
        "is_trigger": True,
        "trigger_condition": "Triggered",
        "trigger_price": Decimal(91000),
        "is_position_tpsl": True,
    }


def test_the_flat_diff_on_the_vendor_s_page_adds_resizes_and_removes():
    rig = live_book()
    diffs = [
        {"coin": "BTC", "side": "B", "px": "100", "sz": sz, "oid": oid}
        for oid, sz in ((1, "0.0"), (2, "5"), (3, "1"))
    ]
    given = rig.frame(book_diff(501, diffs, [{"oid": 1, "status": "filled"}]))
    assert changes(given) == [("remove", 1), ("update", 2), ("add", 3)]
    assert [row["order_status"] for row in given[topics.ORDER_DIFFS][0]["rows"]] == ["filled", None, None]


def test_the_node_s_diff_takes_its_side_and_detail_from_the_status_and_its_price_from_itself():
    rig = live_book()
    order = {"oid": 3, "side": "B", "limitPx": "999", "sz": "9", "tif": "Alo", "timestamp": START_MS}
    diff = {"user": WALLET, "oid": 3, "coin": "BTC", "px": "100"}
    new = diff | {"raw_book_diff": {"new": {"sz": "4", "insertBefore": 2}}}
    rig.frame(book_diff(501, [new], [{"status": "open", "order": order}]))
    assert (rig.queue("BTC", 100), rig.levels("BTC")) == ([1, 3, 2], {"bid 100": "6"})
    given = rig.frame(
        book_diff(502, [diff | {"raw_book_diff": "remove"}], [{"status": "canceled", "order": order}])
    )
    (row,) = given[topics.ORDER_DIFFS][0]["rows"]
    assert (row["order_status"], row["size"], row["detail"]["time_in_force"]) == ("canceled", 4, "Alo")


@pytest.mark.parametrize("action", [{"update": {"origSz": "2", "newSz": "1"}}, {"moved": {}}, "vanish"])
def test_a_wrong_size_or_an_unknown_diff_spoils_the_book(action):
    rig = live_book()
    rig.frame(book_diff(501, [{"oid": 1, "coin": "BTC", "px": "100", "raw_book_diff": action}]))
    assert rig.status("BTC") == "syncing"


def node_diff(oid, action, px="100"):
    return {"oid": oid, "coin": "BTC", "side": "B", "px": px, "raw_book_diff": action}


@pytest.mark.parametrize(
    "diff",
    [
        {"oid": 1, "px": "99", "sz": "5"},
        {"oid": 1, "side": "A", "sz": "5"},
        node_diff(1, {"update": {"newSz": "5"}}, "99"),
    ],
)
def test_a_change_that_gives_a_resting_order_another_place_is_a_contradiction(diff):
    rig = live_book()
    rig.frame(book_diff(501, [diff]))
    assert rig.reason("BTC").startswith("order differs")


def test_a_double_s_tail_is_no_part_of_a_size_and_modified_is_a_change_of_size():
    rig = live_book()
    rig.frame(book_diff(501, [node_diff(1, {"modified": {"sz": "2460032.6000000001"}})]))
    assert rig.levels("BTC") == {"bid 100": "2460033.6"}
    rig.frame(
        book_diff(502, [node_diff(1, {"update": {"origSz": "2460032.6", "newSz": "1.000000000000000001"}})])
    )
    assert rig.levels("BTC") == {"bid 100": "2.000000000000000001"}
    rig = live_updates()
    rig.frame(updates_frame(501, order_diff(UPDATE, 1, sz="2460032.6000000001")))
    assert rig.levels("BTC") == {"bid 100": "2460033.6"}


def test_a_cancellation_is_the_status_of_the_removal_and_not_of_a_fill_before_it():
    diffs = [node_diff(1, {"update": {"origSz": "1", "newSz": "0.5"}}), node_diff(1, "remove")]
    given = live_book().frame(book_diff(501, diffs, [{"oid": 1, "status": "marginCanceled"}]))
    assert [row["order_status"] for row in given[topics.ORDER_DIFFS][0]["rows"]] == [None, "marginCanceled"]


def test_an_order_whose_trigger_has_fired_came_from_a_trigger():
    rig = Rig("quicknode-l4-book")
    rig.frame(book_snapshot(500, [listed(1), listed(2, trigger_condition="Triggered")]))
    assert [row["detail"]["is_trigger"] for row in rig.reader.orders["BTC"].values()] == [False, True]


def test_events_for_a_book_that_is_not_live_are_counted():
    rig = live_updates()
    rig.frame(updates_frame(501, order_diff(REMOVE, 7)))
    rig.frame(updates_frame(502, order_diff(NEW, 8), order_diff(NEW, 9)), after=1)
    assert rig.notes.count(("skipped", "unsynchronized", "")) == 2


def test_snapshots_that_stay_crossed_are_no_new_gap():
    rig = live_updates()
    for height in (501, 502, 503):
        rig.frame(
            updates_frame(height, order_diff(NEW, 1), order_diff(NEW, 2, "99", side="A"), ETH, snapshot=True)
        )
    assert (rig.status("BTC"), [note.kind for note in rig.notes].count("gap")) == ("crossed", 1)
