"""Hydromancer's and QuickNode's fills, and that nothing about them disturbs a book."""

import json
from types import SimpleNamespace

import pytest
from prometheus_client import REGISTRY

from depthline.config.limits import MIB
from depthline.kafka import topics
from depthline.producers import fills, timing
from depthline.producers.feeds import hydromancer_fills, quicknode_fills
from depthline.producers.stage import check
from depthline.protos import streaming_pb2 as pb
from depthline.records.references import FILLS, TRADE_STATUS, TradeReport
from depthline.runtime.errors import DepthlineError
from depthline.simulator import Shape
from depthline.simulator.grpc_server import FILLS_METHOD
from tests.support.waiting import until

BUSY = Shape(symbols=("BTC", "ETH", "SOL"), orders=200, diffs_per_block=60, jumps_per_block=0)
FEEDS = ("hydromancer", "l4-updates", "zstd")

pytestmark = [
    pytest.mark.parametrize("venues", [{"shape": BUSY}], indirect=True, ids=[""]),
    pytest.mark.usefixtures("fast_ticks"),
]


@pytest.fixture
def trading(tables):
    return {feed: tables[feed] | {"symbols": ["BTC", "ETH"], "trades": True} for feed in FEEDS}


@pytest.fixture
def vendors(venues):
    return venues.hydromancer, venues.quicknode


def history(connection):
    return [
        f"{report.status} {report.reason.partition(':')[0]}".strip() for report in connection.trade_reports
    ]


def until_history(rig, *expected):
    rig.until(lambda: all(len(history(rig.latest(feed))) >= len(expected) for feed in rig.tables))
    assert {feed: history(rig.latest(feed)) for feed in rig.tables} == {
        feed: [*expected] for feed in rig.tables
    }


def assert_books_undisturbed(rig):
    frames = {feed: len(rig.latest(feed).frames()) for feed in rig.tables}
    rig.until(lambda: all(len(rig.latest(feed).frames()) > count for feed, count in frames.items()))
    assert all([one.reason for one in rig.connections(feed)] == [None] for feed in rig.tables)


def subscriptions_to_fills(vendors):
    return [
        one for vendor in vendors for one in vendor.subscribes if one.channel in ("allFills", FILLS_METHOD)
    ]


def send_to_fills(venues, frame):
    def send():
        for client in (*venues.hydromancer.clients, *venues.quicknode.clients):
            if client.carries_fills:
                client.send(frame)

    venues.loop.call_soon_threadsafe(send)


def test_fills_and_nothing_else_are_published_and_become_the_true_trades(
    rig, trading, tables, venues, vendors
):
    rig.start(
        trading | {"l4-book": tables["l4-book"] | {"symbols": ["BTC"], "trades": True, "statuses": True}}
    )
    rig.until(lambda: all(len(rig.latest(feed).references(FILLS)) > 3 for feed in rig.tables))

    assert sorted(one.symbols for one in subscriptions_to_fills(vendors)) == [("BTC",), *[("BTC", "ETH")] * 3]
    assert {json.loads(one)["type"] for one in rig.latest("hydromancer").references(FILLS)} == {"allFills"}
    assert all(
        pb.SubscribeUpdate.FromString(one).HasField("data") for one in rig.latest("zstd").references(FILLS)
    )
    assert rig.latest("l4-book").options["statuses"] is True
    rig.until(
        lambda: all(any(t["symbol"] == "BTC" for t in rig.decoded(topics.TRADES, f)) for f in rig.tables)
    )
    true_ids = [trade.trade_id for trade in venues.true_trades("BTC")]
    for feed in rig.tables:
        assert rig.latest(feed).of("reference")[0].symbol == TRADE_STATUS
        assert history(rig.latest(feed)) == ["live"]
        ids = [trade["trade_id"] for trade in rig.decoded(topics.TRADES, feed) if trade["symbol"] == "BTC"]
        assert ids == true_ids[true_ids.index(ids[0]) :][: len(ids)]


def test_hydromancers_ping_is_answered(rig, trading, venues):
    rig.start({"hydromancer": trading["hydromancer"]})
    until_history(rig, "live")
    send_to_fills(venues, b'{"type":"ping"}')
    until(lambda: venues.hydromancer.pongs)


@pytest.mark.slow
def test_fills_are_opt_in(rig, tables, vendors):
    rig.start({feed: tables[feed] for feed in (*FEEDS, "l4-book")})
    rig.until(lambda: all(len(rig.latest(*key).of("tick")) > 5 for key in rig.streams))
    assert not subscriptions_to_fills(vendors)


@pytest.mark.slow
def test_a_quiet_market_is_live_on_pongs_and_a_silent_socket_is_not(
    rig, trading, venues, vendors, set_timing
):
    set_timing(FILLS_REPORT_INTERVAL=0.1)
    venues.pause()
    rig.start(trading)

    def reports(feed):
        return len(rig.latest(feed).references(TRADE_STATUS))

    def until_more_ticks():
        ticks = {feed: len(rig.latest(feed).of("tick")) for feed in FEEDS}
        rig.until(lambda: all(len(rig.latest(feed).of("tick")) > ticks[feed] + 8 for feed in FEEDS))

    rig.until(lambda: all(reports(feed) > 3 for feed in FEEDS))
    for vendor in vendors:
        vendor.stall_fills()
    until_more_ticks()
    before = [*map(reports, FEEDS)]
    until_more_ticks()
    assert [*map(reports, FEEDS)] == before


@pytest.mark.slow
def test_a_silent_socket_is_replaced(rig, trading, vendors, monkeypatch):
    rig.start(trading)
    until_history(rig, "live")
    for vendor in vendors:
        vendor.stall_fills()
    # Only for the fills, and only until they notice: on a busy machine, any socket would seem silent.
    monkeypatch.setattr(fills, "timing", SimpleNamespace(**vars(timing) | {"MAX_MISSED_TICKS": 5}))
    rig.until(lambda: all("down silent" in history(rig.latest(feed)) for feed in FEEDS))
    monkeypatch.setattr(fills, "timing", timing)
    rig.until(lambda: all(history(rig.latest(feed))[-1] == "live" for feed in FEEDS))
    assert_books_undisturbed(rig)


def test_an_outage_is_recorded_logged_counted_and_ends(rig, trading, vendors, caplog):
    def reconnects():
        return [REGISTRY.get_sample_value("depthline_reconnects_total", {"feed": one}) or 0 for one in FEEDS]

    rig.start(trading)
    until_history(rig, "live")
    before = reconnects()
    for vendor in vendors:
        vendor.disconnect_fills()
    until_history(rig, "live", "down disconnected", "live")
    assert reconnects() == [count + 1 for count in before]
    assert all(f"feed {feed}: fills: disconnected: " in caplog.text for feed in FEEDS)
    assert_books_undisturbed(rig)


@pytest.mark.slow
def test_garbage_and_a_huge_message_end_only_the_fills(rig, trading, venues, monkeypatch, set_timing):
    set_timing(OVERSIZED_FRAME_BACKOFF=0)
    for module in (hydromancer_fills, quicknode_fills):
        monkeypatch.setattr(module, "MAX_MESSAGE_BYTES", MIB)
    rig.start(trading)
    until_history(rig, "live")
    send_to_fills(venues, b"\x0a\x7f cut short")
    until_history(rig, "live", "down unreadable", "live")
    send_to_fills(venues, b"x" * (MIB + 1))
    until_history(rig, "live", "down unreadable", "live", "down frame too large", "live")
    assert_books_undisturbed(rig)


def test_a_refusal_is_recorded_on_each_connection_and_not_retried_with_the_books(rig, trading, vendors):
    for vendor in vendors:
        vendor.refuse_trades()
    rig.start(trading)
    until_history(rig, "refused no permission")
    assert_books_undisturbed(rig)
    for vendor in vendors:
        vendor.disconnect()
    rig.until_synced(connections=2)
    until_history(rig, "refused no permission")
    rig.until(lambda: all(len(rig.latest(feed).of("tick")) > 5 for feed in FEEDS))
    assert len(subscriptions_to_fills(vendors)) == len(FEEDS)


@pytest.mark.slow
def test_a_refusal_ends_when_it_is_granted(rig, trading, vendors, set_timing):
    set_timing(PERMANENT_ERROR_BACKOFF=0.2)
    rig.start(trading)
    until_history(rig, "live")
    for vendor in vendors:
        vendor.refuse_trades()
        vendor.disconnect_fills()
    until(lambda: len(subscriptions_to_fills(vendors)) > 4 * len(FEEDS))
    until_history(rig, "live", "down disconnected", "refused no permission")
    for vendor in vendors:
        vendor.grant_trades()
    until_history(rig, "live", "down disconnected", "refused no permission", "live")
    assert_books_undisturbed(rig)


def test_one_refused_coin_is_named_until_it_is_granted(rig, trading, venues, caplog, set_timing):
    set_timing(PERMANENT_ERROR_BACKOFF=0.2)
    venues.hydromancer.refuse_trades("ETH")
    rig.start({"hydromancer": trading["hydromancer"]})
    until(lambda: caplog.text.count("fills: subscription failed: ETH") > 1)
    venues.hydromancer.grant_trades()
    rig.until(lambda: len(rig.latest("hydromancer").trade_reports) > 2)
    assert rig.latest("hydromancer").trade_reports[:3] == [
        TradeReport("refused", "subscription failed: ETH", ["ETH"]),
        TradeReport("live"),
        TradeReport("live", symbols=["ETH"]),
    ]


@pytest.mark.slow
def test_an_ignored_subscription_is_down_and_tried_again(rig, trading, venues, set_timing):
    rig.start({"hydromancer": trading["hydromancer"]})
    rig.until_synced()
    until_history(rig, "live")
    set_timing(ACK_TIMEOUT=0.5)
    venues.hydromancer.ignore_next_subscribe()
    venues.hydromancer.disconnect_fills()
    rig.until(lambda: history(rig.latest("hydromancer"))[2:][-1] == "live")
    assert history(rig.latest("hydromancer"))[:3] == ["live", "down disconnected", "down no answer"]


@pytest.mark.parametrize("feed", ["l4-updates", "zstd"])
def test_a_check_takes_the_plans_last_stream_from_the_fills(rig, trading, venues, feed):
    venues.quicknode.max_streams = 2
    rig.start({feed: trading[feed]})
    until_history(rig, "live")
    rig.send_control(feed, "check", ["BTC"])
    rig.until(lambda: rig.latest(feed).of("snapshot"))
    until_history(rig, "live", "down over the plan's limit", "refused over the plan's limit")
    assert_books_undisturbed(rig)


@pytest.mark.slow
def test_another_feeds_book_takes_the_plans_last_stream_from_the_fills(rig, trading, tables, venues):
    venues.quicknode.max_streams = 2
    rig.start(first := {"l4-updates": trading["l4-updates"]})
    until_history(rig, "live")
    rig.reload(first | {"added": tables["l4-updates"]})
    rig.until(lambda: history(rig.latest("l4-updates"))[-1] == "refused over the plan's limit")
    rig.assign()
    rig.until_synced()
    assert len(rig.connections("l4-updates")) == 1


def test_check_says_whether_the_plan_has_fills(trading, venues, vendors):
    for feed, table in trading.items():
        assert "2 books with fills on 1 connection" in check(feed, table)
    for vendor in vendors:
        vendor.refuse_trades()
    for feed, table in trading.items():
        with pytest.raises(DepthlineError, match=f"^feed {feed}: fills: no permission: "):
            check(feed, table)
    until(lambda: not venues.quicknode.clients)
    venues.quicknode.max_streams = 1
    with pytest.raises(DepthlineError, match=r"fills: .*too many streams"):
        check("zstd", trading["zstd"])
