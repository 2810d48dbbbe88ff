from decimal import Decimal

import pytest

from depthline.kafka import topics
from depthline.processors.checkpoint import codec
from tests.processors.rig import START_MS, Rig


def book(time, *bids):
    levels = [[{"px": px, "sz": sz, "n": 1} for px, sz in bids], []]
    return {"channel": "l2Book", "data": {"coin": "BTC", "time": START_MS + time, "levels": levels}}


def trades(*times_and_ids):
    trade = {"coin": "BTC", "side": "A", "px": "101.0", "sz": "0.1", "hash": "0x0", "users": ["0xAB", "0xCD"]}
    data = [trade | {"time": START_MS + time, "tid": tid} for time, tid in times_and_ids]
    return {"channel": "trades", "data": data}


def instruments(reply):
    rows = Rig("hyperliquid").record("reference", reply)[topics.INSTRUMENTS]
    return {row["symbol"]: (row["kind"], row["name"], row["lot_size"], row["is_active"]) for row in rows}


@pytest.mark.parametrize(("fast", "depth"), [(False, 20), (True, 5)])
def test_a_level_that_leaves_the_window_is_removed_and_each_message_names_the_depth_limit(fast, depth):
    rig = Rig("hyperliquid", fast=fast)
    rig.frame(b"Websocket connection established.")
    rig.frame(book(1, ("100", "1"), ("99", "1")))
    (message,) = rig.frame(book(2, ("101", "1"), ("100", "1")))[topics.BOOK_DIFFS]
    assert {(row["price"], row["size"], row["orders"]) for row in message["rows"]} == {
        (99, 0, 0),
        (101, 1, 1),
    }
    assert (message["depth_limit"], message["is_snapshot"]) == (depth, False)
    assert not rig.notes


def test_trades_that_are_sent_again_in_any_order_come_out_once():
    rig = Rig("hyperliquid")
    rig.frame(trades((2, 12), (1, 11)))
    rig.frame(trades(*((3, tid) for tid in range(100, 600))))
    rig.open()
    rig.frame(trades((4, 7), (3, 100), (2, 13), (2, 12), (1, 11)))
    sent = rig.sent(topics.TRADES)
    assert [row["trade_id"] for row in sent] == [11, 12, *range(100, 600), 13, 7]
    assert (sent[0]["side"], sent[0]["buyer"], sent[0]["seller"]) == ("sell", "0xab", "0xcd")


def test_the_memory_of_trades_is_bounded():
    rig = Rig("hyperliquid")
    rig.frame(trades(*((time, time) for time in range(1000))))
    assert not rig.frame(trades((0, 0), (999, 999)))[topics.TRADES]
    assert len(rig.session.decoder.save().trade_ids["BTC"]) < 200


def test_an_unreadable_trade_spoils_no_book_and_no_other_trade():
    rig = Rig("hyperliquid")
    rig.frame(book(1, ("100", "1")))
    given = rig.frame(trades((1, "x"), (2, 2)))
    assert (len(given[topics.DEAD_LETTERS]), len(given[topics.TRADES]), rig.status("BTC")) == (1, 1, "live")


def test_the_venue_s_own_quotes_are_kept_with_a_missing_side_as_null():
    data = {"coin": "BTC", "time": START_MS, "bbo": [{"px": "100", "sz": "2", "n": 3}, None]}
    (quotes,) = Rig("hyperliquid").frame({"channel": "bbo", "data": data})[topics.VENUE_QUOTES]
    assert (quotes["bid"], quotes["ask"]) == ({"price": 100, "size": 2, "orders": 3}, None)


def test_spot_pairs_are_joined_by_index_not_by_position_or_name():
    tokens = [(5, "HYPE", 2), (0, "USDC", 8), (1, "HYPE", 0)]
    reply = {
        "tokens": [
            {"index": index, "name": name, "szDecimals": decimals} for index, name, decimals in tokens
        ],
        "universe": [
            {"name": "@107", "tokens": [5, 0], "index": 107},
            {"name": "@1", "tokens": [1, 0], "index": 1},
        ],
    }
    assert instruments(reply) == {
        "@107": ("spot", "HYPE/USDC", Decimal("0.01"), True),
        "@1": ("spot", "HYPE/USDC", 1, True),
    }


def test_perps_and_outcomes():
    perps = [{"name": "xyz:EUR", "szDecimals": 1}, {"name": "OLD", "szDecimals": 0, "isDelisted": True}]
    assert instruments({"universe": perps}) == {
        "xyz:EUR": ("perp", "xyz:EUR", Decimal("0.1"), True),
        "OLD": ("perp", "OLD", 1, False),
    }
    outcome = {"outcome": 4, "name": "Rain", "sideSpecs": [{"name": "Yes"}, {"name": "No"}]}
    assert instruments({"outcomes": [outcome]}) == {
        "#40": ("outcome", "Rain: Yes", None, True),
        "#41": ("outcome", "Rain: No", None, True),
    }


def test_after_the_clock_steps_back_trades_with_new_ids_are_new_and_repeats_are_counted():
    rig = Rig("hyperliquid")
    for time in (*range(1000, 1200), *range(200), 199):
        rig.frame(trades((time, time)))
    assert (len(rig.sent(topics.TRADES)), rig.notes) == (400, [("skipped", "repeated trade", "BTC")])


@pytest.mark.parametrize("time", [-START_MS, 174 * 365 * 86_400_000])
def test_a_trade_with_an_impossible_date_is_a_dead_letter(time):
    given = Rig("hyperliquid").frame(trades((time, 1), (0, 2)))
    assert [row["trade_id"] for row in given[topics.TRADES]] == [2]
    assert "a trade is dated" in given[topics.DEAD_LETTERS][0]["cause"]


def test_one_book_dated_far_ahead_does_not_hold_up_the_next():
    rig = Rig("hyperliquid")
    for time, price in ((1, "100"), (70_000_000, "101"), (3, "102")):
        rig.frame(book(time, (price, "1")))
    assert rig.levels("BTC") == {"bid 102": "1"}


def test_a_quote_with_one_element_is_a_bid_alone():
    data = {"coin": "BTC", "time": START_MS, "bbo": [{"px": "100", "sz": "2", "n": 3}]}
    (quotes,) = Rig("hyperliquid").frame({"channel": "bbo", "data": data})[topics.VENUE_QUOTES]
    assert (quotes["bid"]["price"], quotes["ask"]) == (100, None)


def test_price_outcomes_are_named_by_their_description_and_a_settled_one_is_not_active():
    def outcomes(*numbers):
        terms = {"name": "Recurring", "sideSpecs": [{"name": "Yes"}], "quoteToken": "USDC"}
        listed = [
            terms | {"outcome": n, "description": f"class:priceBinary|targetPrice:{n}"} for n in numbers
        ]
        rows = rig.record("reference", {"outcomes": listed}, symbol="outcomeMeta")[topics.INSTRUMENTS]
        return [(row["name"], row["quote"], row["is_active"]) for row in rows]

    rig = Rig("hyperliquid")
    first, second = outcomes(1, 2)
    assert first == ("Recurring (class:priceBinary|targetPrice:1): Yes", "USDC", True)
    rig.open()
    rig.record("reference", {"universe": []}, symbol="meta")
    rig.session = codec.load(codec.dump(rig.session))
    assert (outcomes(2), outcomes(2)) == ([second, (*first[:2], False)], [second])


def test_a_symbol_that_is_no_longer_collected_leaves_no_trade_ids():
    rig = Rig("hyperliquid", symbols=["BTC"])
    rig.frame(trades((1, 1)))
    rig.open(symbols=["ETH"])
    assert rig.session.decoder.save().trade_ids == {}


def test_trades_without_an_id_each_get_a_time_of_their_own_and_are_not_doubled_by_a_resend():
    rig, frame = Rig("hyperliquid"), trades((1, 0), (1, 0), (1, 5), (2, 0))
    rig.frame(frame)
    first = rig.now
    rig.frame(trades((3, 0)), after=2e-9)
    rig.open()
    rig.frame(frame)
    assert [(row["trade_id"], row["ts_recv"] - first) for row in rig.sent(topics.TRADES)] == [
        (None, 0),
        (None, 1),
        (5, 1),
        (None, 2),
        (None, 3),
    ]
