import json
from decimal import Decimal

import pytest

from depthline.kafka import topics
from depthline.records.record import Record
from tests.processors.frames import layerakira_frame as frame
from tests.processors.rig import START_MS, Rig

BOOK = "ETH/USDC"
ACCOUNT = "0x" + "33e2".zfill(64)
ORDER = {"hash": "0x5F", "is_sell_side": False}
NOTHING = ORDER | {"fill_price": "0", "fill_base_qty": "0", "fill_quote_qty": "0", "acc_base_qty": "0"}
SOMETHING = ORDER | {"fill_price": "2716.2819", "fill_base_qty": "0.0007704", "fill_quote_qty": "2.092623"}
BARE_NUMBERS = ORDER | {"fill_price": 2000, "fill_base_qty": 2, "fill_quote_qty": 4000}


def snapshot(rig, msg_id, symbol=BOOK):
    levels = {"bids": [["1957", "4", 1]], "asks": [["1959", "2", 1]], "msg_id": str(msg_id)}
    rig.record("snapshot", {"result": {"levels": levels}}, symbol=symbol)


def event(fields):
    return frame("fills", {"client": "0x033E2"} | fields) | {"client": "0x033E2"}


def test_the_snap_on_the_vendor_s_page_has_a_flat_level_and_one_id():
    rig = Rig("layerakira")
    rig.frame({"result": "OK", "id": "5"})
    snapshot(rig, 2)
    rig.frame(
        frame("snap", {"bids": ["1957", "0", 0], "asks": [["1958", "4300", 2]], "msg_id": "3", "time": 1})
    )
    assert rig.levels(BOOK) == {"ask 1958": "4300", "ask 1959": "2"}
    assert not rig.notes


def test_the_router_book_is_another_book():
    rig = Rig("layerakira")
    snapshot(rig, 2)
    snapshot(rig, 2, f"{BOOK}:router")
    rig.frame(frame("snap", {"bids": [], "asks": [], "msg_id": "9"}, ecosystem=False))
    assert (rig.status(BOOK), rig.status(f"{BOOK}:router")) == ("live", "syncing")


def test_quotes_are_stored_as_given_and_two_equal_trades_are_two_with_their_bare_numbers_exact():
    rig = Rig("layerakira")
    (quotes,) = rig.frame(frame("bbo", {"bid": ["1958", "124.23", 2], "ask": [], "time": START_MS}))[
        topics.VENUE_QUOTES
    ]
    assert (quotes["bid"]["size"], quotes["ask"]) == (Decimal("124.23"), None)
    trade = frame(
        "trade", {"price": "P", "base_qty": "2", "quote_qty": "3916", "is_sell_side": True, "time": START_MS}
    )
    for _ in range(2):
        rig.frame(json.dumps(trade).replace('"P"', "1958.100000000000000001").encode())
    expected = ("sell", Decimal("1958.100000000000000001"), 3916)
    assert [(row["side"], row["price"], row["quote_size"]) for row in rig.sent(topics.TRADES)] == [
        expected
    ] * 2


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("execution", SOMETHING | {"matcher_result": "OK", "status": "PARTIALLY_FILLED"}),
        ("execution", SOMETHING | {"matcher_result": "OK", "status": "FILLED"}),
        ("rejected", NOTHING | {"status": "NOT_PROCESSED", "error_code_orderbook": "FAILED_SIGN_CHECK"}),
        ("rejected", SOMETHING | {"status": "FILLED", "error_code_orderbook": "A_CODE_ADDED_LATER"}),
        ("cancelled", NOTHING | {"matcher_result": "OK", "status": "CANCELLED"}),
        ("accepted", NOTHING | {"matcher_result": "SLIPPAGE", "status": "ACC"}),
        ("failed_rollup", BARE_NUMBERS | {"status": "FAILED_ROLLUP"}),
        ("reimbursed", ORDER | {"price": 0, "fill_base_qty": "0.35", "status": "REIMBURSE"}),
        ("expired", BARE_NUMBERS | {"pair": "ETH-USDC", "status": "OK"}),
        ("expired", BARE_NUMBERS | {"status": "EXPIRED"}),
        ("other", SOMETHING | {"status": "A_STATUS_ADDED_LATER"}),
        ("other", NOTHING | {"status": "CLOSED"}),
        (
            "failed_request",
            {"report_type": "CANCEL_ORDER", "req_hash": "0x5", "error_code_orderbook": "NO_ORDERS"},
        ),
        ("cancel_all", {"cancel_ticker_hash": "0x1"}),
        ("settlement", {"tx_hash": "0xa", "order_hash": "0x5f", "old_tx_hash": None}),
    ],
)
def test_each_kind_of_private_event(kind, fields):
    row = Rig("layerakira", private=True).frame(event(fields))[topics.FILLS][-1]
    assert (row["kind"], row["account"], row["symbol"]) == (kind, ACCOUNT, BOOK)
    assert json.loads(row["event"]) == event(fields)["result"]
    assert row["order_hash"] in (None, "0x" + "5f".zfill(64))


def test_every_outage_of_the_private_stream_is_bracketed_by_rows():
    rig = Rig("layerakira", private=True, account="0x33e2")
    rig.frame({"result": "OK", "id": 1})
    rig.record("close", b"expired: the listen key")
    rig.open(account="0x33e2")
    rig.record("close", b"refused")
    rig.open(account="0x33e2")
    rig.frame({"result": "OK", "id": 1})
    rig.n += 1
    rig.record("tick")
    rig.process(Record(rig.now + 1, "silence"))
    rows = rig.sent(topics.FILLS)
    assert [row["kind"] for row in rows] == ["connected", "outage"] * 3
    assert [row["error"].partition(":")[0] for row in rows[1::2]] == ["expired", "hole", "silence"]
    assert {row["account"] for row in rows} == {ACCOUNT}
    assert not rig.sent(topics.BOOK_STATUS)


def test_a_private_dead_letter_holds_nothing_of_the_payload():
    rig = Rig("layerakira", private=True)
    rig.frame(event(SOMETHING | {"fill_price": "a-private-word", "status": "FILLED"}))
    assert len(rig.sent(topics.DEAD_LETTERS)) == 1
    assert not any(b"a-private-word" in body for _, _, body in rig.bodies)
    assert "a-private-word" not in str(rig.notes)
