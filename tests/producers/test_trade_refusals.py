"""Trades on a venue's own socket: their refusals and grants are published by symbol."""

import json

import pytest

from depthline.records.references import TradeReport

SYMBOLS = {"sodex": "ETH-USD", "layerakira": "ETH/USDC", "hyperliquid": "ETH"}

pytestmark = pytest.mark.usefixtures("fast_ticks")


def history(rig, feed):
    return [(report.status, *report.symbols) for report in rig.latest(feed).trade_reports]


def test_a_refusal_is_published_once_and_so_is_its_end(rig, tables, venues, caplog, set_timing):
    set_timing(PERMANENT_ERROR_BACKOFF=0.1)
    for feed, symbol in SYMBOLS.items():
        getattr(venues, feed).refuse_trades(symbol)
    rig.start({feed: tables[feed] for feed in SYMBOLS})
    rig.until(lambda: all(caplog.text.count(f" of {symbol}: ") > 1 for symbol in SYMBOLS.values()))
    for feed in SYMBOLS:
        getattr(venues, feed).grant_trades()
    rig.until(lambda: all(len(history(rig, feed)) > 1 for feed in SYMBOLS))
    for feed, symbol in SYMBOLS.items():
        assert history(rig, feed) == [("refused", symbol), ("live", symbol)]
        assert [connection.reason for connection in rig.connections(feed)] == [None]


def test_a_subscription_that_the_venue_ends_is_refused_until_it_is_renewed(rig, tables, venues):
    rig.start({"hyperliquid": tables["hyperliquid"]})
    subscription = json.dumps({"type": "trades", "coin": "ETH"}, separators=(",", ":"))
    rig.until(lambda: rig.latest("hyperliquid").frames(subscription.encode()))
    (socket,) = venues.hyperliquid.clients
    venues.loop.call_soon_threadsafe(socket.send_json, {"channel": "error", "data": f"Ended {subscription}"})
    rig.until(lambda: len(history(rig, "hyperliquid")) > 1)
    assert rig.latest("hyperliquid").trade_reports == [
        TradeReport("refused", f"venue error: Ended {subscription}", ["ETH"]),
        TradeReport("live", symbols=["ETH"]),
    ]
    assert [one.symbols for one in venues.hyperliquid.subscribes if one.channel == "trades"].count(
        ("ETH",)
    ) == 2


@pytest.mark.slow
@pytest.mark.parametrize("feed", SYMBOLS)
def test_an_unanswered_subscription_counts_as_refused(rig, tables, venues, set_timing, feed):
    set_timing(ACK_TIMEOUT=0.3)
    for _ in range(3):  # the book, the trades and the quotes
        getattr(venues, feed).ignore_next_subscribe()
    rig.start(
        {
            feed: tables[feed]
            | {"symbols": [SYMBOLS[feed]]}
            | ({"fills": False} if "fills" in tables[feed] else {})
        }
    )
    rig.until(lambda: len(history(rig, feed)) > 1)
    assert history(rig, feed) == [("refused", SYMBOLS[feed]), ("live", SYMBOLS[feed])]
    assert rig.latest(feed).trade_reports[0].reason.startswith("no answer: ")
