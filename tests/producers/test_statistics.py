"""Perps' statistics, within what the books leave of a venue's limits."""

import pytest

from depthline.config.settings import Settings
from depthline.kafka import topics
from depthline.producers.config import Config
from depthline.producers.feeds import hyperliquid_limits
from depthline.producers.feeds.hyperliquid_limits import Demand, allowance
from depthline.records.references import FUNDING
from depthline.simulator import Shape
from tests.support.waiting import until

MIXED = Shape(
    symbols=("BTC", "ETH", "@107", "#10", "xyz:EUR"), orders=200, diffs_per_block=10, jumps_per_block=0
)
PERPS = {"BTC", "ETH", "xyz:EUR"}
STATISTICS = ("activeAssetCtx", "allDexsAssetCtxs", "markPrice")

pytestmark = pytest.mark.usefixtures("fast_ticks")
mixed = pytest.mark.parametrize("venues", [{"shape": MIXED}], indirect=True, ids=[""])


def requests(log):
    return sorted((event.channel, *event.symbols) for event in log if event.channel in STATISTICS)


def tickers(rig, feed):
    return {row["symbol"] for row in rig.decoded(topics.DERIVATIVE_TICKER, feed)}


@pytest.mark.parametrize(
    ("demands", "expected"),
    [
        ([(125, 125)], ["by coin"]),
        ([(126, 126)], ["all markets"]),
        ([(333, 333)], ["all markets"]),
        ([(100, 100), (100, 100), (1, 1)], ["all markets", "all markets", "by coin"]),
        ([(300, 0), (33, 33)], ["by coin", "all markets"]),
        ([(300, 300), (33, 33)], ["all markets", "no room"]),
        ([(333, 333), (2, 2)], ["no room", "no room"]),
    ],
)
def test_feeds_share_the_subscriptions_and_the_funding_weight(demands, expected):
    feeds = {f"feed-{number}": Demand(*demand) for number, demand in enumerate(demands)}
    allowances = [allowance(name, feeds) for name in feeds]
    assert [one.statistics for one in allowances] == expected
    assert sum(one.funding_share for one in allowances) == pytest.approx(1)


def test_feeds_and_legs_of_other_producers_are_peers_without_their_secrets():
    keyless = {"type": "hyperliquid", "symbols": ["BTC"]}
    vendor = {"type": "hydromancer-l2", "token": "${NOT_SET_HERE}"}
    merged = {
        "type": "merged",
        "symbols": ["A", "B"],
        "legs": {"a": vendor, "b": vendor, "c": {"type": "hyperliquid"}},
    }
    feeds = {"own": keyless, "merged": merged, "vendor": vendor, "broken": keyless | {"symbols": []}}
    config = Config.of(Settings(feeds=feeds), names=["own"])
    assert [*config.feeds] == ["own"]
    assert {name: peer.symbols for name, peer in config.peers.items()} == {
        "own": ["BTC"],
        "merged": ["A", "B"],
    }


@mixed
def test_only_perps_have_statistics_and_they_can_be_turned_off(rig, tables, venues):
    wanted = {feed: tables[feed] for feed in ("hyperliquid", "sodex")}
    off = {f"off-{feed}": table | {"statistics": False} for feed, table in wanted.items()}
    rig.start(wanted | off | {"spot": venues.sodex.feed_table("spot")})
    rig.until(
        lambda: tickers(rig, "hyperliquid") == PERPS and tickers(rig, "sodex") == {"BTC-USD", "ETH-USD"}
    )
    rig.until(lambda: all(len(rig.latest(feed).of("tick")) > 2 for feed in rig.tables))
    assert requests(venues.hyperliquid.subscribes) == [("activeAssetCtx", coin) for coin in sorted(PERPS)]
    assert requests(venues.sodex.subscribes) == [("markPrice", "BTC-USD"), ("markPrice", "ETH-USD")]
    until(lambda: len(venues.hyperliquid.funding_requests) >= len(PERPS))
    assert {event.symbols[0] for event in venues.hyperliquid.funding_requests} == PERPS
    assert not rig.latest("off-hyperliquid").references(FUNDING)


@mixed
def test_statistics_make_room_for_the_books_of_other_producers(rig, tables, venues, caplog):
    own = {"hl": tables["hyperliquid"] | {"connections": 2}}

    def other(count):
        return {"other": tables["hyperliquid"] | {"symbols": [f"@{number}" for number in range(count)]}}

    rig.start(own, only=["hl"])
    until(lambda: len(requests(venues.hyperliquid.subscribes)) == len(PERPS))
    rig.reload(own | other(328))
    until(lambda: len(requests(venues.hyperliquid.unsubscribes)) == len(PERPS))
    rig.until(lambda: tickers(rig, "hl") == PERPS)  # ETH's book is on the other stream
    assert not rig.latest("hl", 1).frames(b"allDexsAssetCtxs")

    rig.reload(own | other(329))
    until(lambda: ("allDexsAssetCtxs", "") in requests(venues.hyperliquid.unsubscribes))
    ticks = len(rig.latest("hl").of("tick"))
    rig.until(lambda: len(rig.latest("hl").of("tick")) > ticks + 1)
    assert caplog.text.count("statistics are missing: books and trades use all 1,000 subscriptions") == 1
    assert [len(rig.connections("hl", stream)) for stream in (0, 1)] == [1, 1]


def test_statistics_that_the_venue_has_no_room_for_leave_the_books_alone(rig, tables, venues, caplog):
    venues.hyperliquid.max_subscriptions = 6
    rig.start({"hl": tables["hyperliquid"]})
    until(lambda: caplog.text.count("Cannot subscribe to more than 6") > 1)
    assert {event.channel for event in venues.hyperliquid.rate_limited} == {"activeAssetCtx"}
    books = rig.until(lambda: len(rig.latest("hl").books))
    rig.until(lambda: len(rig.latest("hl").books) > books)
    assert [connection.reason for connection in rig.connections("hl")] == [None]


@pytest.mark.slow
def test_statistics_are_left_out_if_asking_for_them_drops_the_socket(
    rig, tables, venues, caplog, monkeypatch
):
    handle = venues.hyperliquid._handle_message
    monkeypatch.setattr(
        venues.hyperliquid,
        "_handle_message",
        lambda socket, message: (
            socket.disconnect() if "AssetCtx" in str(message) else handle(socket, message)
        ),
    )
    rig.start({"hl": tables["hyperliquid"]})
    rig.until_synced(connections=3)
    rig.until(lambda: len(rig.latest("hl").of("tick")) > 2)
    assert len(rig.connections("hl")) == 3
    assert "feed hl: statistics: rejected: the venue disconnects on subscribing" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    "venues", [{"shape": Shape(symbols=333, orders=1500, diffs_per_block=5)}], indirect=True
)
def test_the_largest_feed_has_statistics_within_the_limits(rig, tables, venues):
    venues.hyperliquid.book_seconds = venues.hyperliquid.statistics_seconds = 10
    rig.start({"hl": tables["hyperliquid"]})
    until(lambda: len(venues.hyperliquid.subscribes) >= hyperliquid_limits.MAX_SUBSCRIPTIONS)
    rig.until_synced()
    rig.until(lambda: rig.latest("hl").frames(b'"channel":"allDexsAssetCtxs"'))
    assert tickers(rig, "hl") == {
        coin for coin in tables["hyperliquid"]["symbols"] if coin[0] not in "@#" and "/" not in coin
    }
    assert venues.hyperliquid.funding_requests
    assert not venues.hyperliquid.rate_limited
