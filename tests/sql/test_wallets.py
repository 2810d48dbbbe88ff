"""Each wallet's volume, fees and markouts."""

from collections import defaultdict
from fractions import Fraction

import pytest

from tests.conftest import unique
from tests.sql import scenario
from tests.sql.market import DIRECTION, EARLIER, at
from tests.sql.pricing import arrivals, mid_after, mid_before
from tests.sql.recording import load_topic, overlap_ns
from tests.sql.results import assert_rows, view

HORIZONS = [12.5, -2, 0.5, 1000]


def stats(book, executions):
    """Of one wallet in one role."""
    notional = sum(e["price"] * e["size"] for e in executions)
    markouts, shares = [], []
    for horizon in HORIZONS:
        mids = [(e, mid_before(book, e) and mid_after(book, e["ts_recv"], horizon)) for e in executions]
        priced = sum(e["price"] * e["size"] for e, mid in mids if mid)
        gain = sum(DIRECTION[e["side"]] * (mid - e["price"]) * e["size"] for e, mid in mids if mid)
        markouts.append(float(10_000 * gain / priced) if priced else None)
        shares.append(float(priced / notional))
    return {
        "trades": len(executions),
        "volume": sum(e["size"] for e in executions),
        "notional": notional,
        "fees": sum(e["fee"] for e in executions),
        "markout_bps": pytest.approx(markouts),
        "markout_share": pytest.approx(shares),
    }


def test_wallet_stats_are_those_of_each_wallets_executions(stored, book, window):
    by_wallet = defaultdict(list)
    for execution in arrivals(book.messages["executions"], **window):
        if execution["trade_id"] is not None:
            by_wallet[execution["user"]].append(execution)
    share = overlap_ns(book.collected, **window) / (window["end"] - window["start"])
    expected = [
        {"user": user, "fee_token": "USDC", "collected_share": share}
        | {
            f"{role}_{name}": value
            for role, is_taker in {"maker": False, "taker": True}.items()
            for name, value in stats(book, [e for e in executions if e["is_taker"] == is_taker]).items()
        }
        for user, executions in by_wallet.items()
    ]
    expected.sort(key=lambda row: -row["maker_notional"] - row["taker_notional"])
    assert_rows(view(stored, "wallet_stats", **book.names, **window, horizons=HORIZONS), expected)


def test_fees_are_by_token_and_null_for_a_trade_with_no_executions(stored):
    names = {"feed": unique("f"), "symbol": "@1"}
    head = names | {"venue": "hyperliquid", "ts_recv": at(EARLIER), "ts_event": at(EARLIER), "run": 1}
    match = [head | {"seq": n, "trade_id": n, "price": 10, "size": n} for n in (1, 2, 3)]
    wallets = [("buy", "0xaa", "0xbb"), ("sell", "0xbb", "0xaa"), ("buy", "0xaa", "0xbb")]
    load_topic(
        stored,
        "trades",
        [
            m | dict(zip(("side", "buyer", "seller"), w, strict=True))
            for m, w in zip(match, wallets, strict=True)
        ],
    )
    own = {"user": "0xaa", "order_id": 1, "is_taker": True, "closed_pnl": Fraction(0)}
    fees = [
        match[0] | own | {"side": "buy", "fee": Fraction(1, 100), "fee_token": "PURR"},
        match[1] | own | {"side": "sell", "fee": Fraction(2, 10), "fee_token": "USDC"},
    ]
    load_topic(stored, "executions", fees)
    rows = view(stored, "wallet_stats", **names, start=at(EARLIER), end=at(EARLIER + 1), horizons=[1])
    columns = "user", "fee_token", "maker_volume", "taker_volume", "maker_fees", "taker_fees"
    assert [tuple(row[name] for name in columns) for row in rows] == [
        ("0xbb", None, 6, 0, None, None),
        ("0xaa", None, 0, 3, None, None),
        ("0xaa", "USDC", 0, 2, 0, Fraction(2, 10)),
        ("0xaa", "PURR", 0, 1, 0, Fraction(1, 100)),
    ]


def test_trades_that_name_no_wallet_are_one_row(stored, window):
    book = scenario.other_venue()
    volume = sum(trade["size"] for trade in arrivals(book.messages["trades"], **window))
    rows = view(stored, "wallet_stats", **book.names, **window, horizons=[])
    assert_rows(rows, [{"user": None, "maker_volume": volume, "taker_volume": volume}])


def test_no_wallets_is_no_rows_only_while_trades_were_collected(stored, book):
    def between(first, last):
        return view(stored, "wallet_stats", **book.names, start=at(first), end=at(last), horizons=[1])

    assert between(115, 130) == []
    unknown = dict.fromkeys(("user", "maker_trades", "maker_volume", "taker_notional", "taker_fees"))
    assert_rows(between(180, 190), [unknown | {"collected_share": 0}])
