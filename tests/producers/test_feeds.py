"""What each feed publishes while the venue is healthy."""

import json
import ssl
from decimal import Decimal

import pytest
import trustme
from prometheus_client import REGISTRY

from depthline.producers.stage import check
from depthline.protos import orderbook_pb2 as pb
from depthline.runtime.errors import DepthlineError
from depthline.simulator import Shape, Venues
from tests.producers.conftest import SMALL
from tests.producers.rig import hydromancer_books
from tests.support.waiting import until

MIXED = Shape(symbols=("BTC", "@107", "#10", "xyz:EUR"), orders=200, diffs_per_block=10, jumps_per_block=0)
CHANNELS = {
    "hydromancer": [b'"l2BookDiff"'],
    "sodex": [b'"l4Book","type":"update"', b'"trade","type"', b'"bookTicker","type"'],
    "layerakira": [b'"stream":"snap"', b'"stream":"trade"', b'"stream":"bbo"'],
    "hyperliquid": [b'"channel":"l2Book"', b'"channel":"trades"', b'"channel":"bbo"'],
}


def test_every_feed_publishes_books_trades_quotes_and_ticks(rig, tables):
    rig.start(tables)
    rig.until_synced()
    rig.until(lambda: all(rig.latest(feed).frames(one) for feed in CHANNELS for one in CHANNELS[feed]))
    rig.until(lambda: all(rig.latest(*key).of("tick") for key in rig.streams))

    alone = {"other_symbols": []}
    coins = {"symbols": ["BTC", "ETH"], **alone}
    free = {"quiet_check_seconds": 60, "audit_seconds": 300}
    billed = {"quiet_check_seconds": 300, "audit_seconds": 0}
    assert {feed: rig.latest(feed).options for feed in tables} == {
        "hydromancer": {**coins, **free},
        "l4-updates": {**coins, **billed},
        "zstd": {**coins, **billed},
        "l4-book": {"symbols": ["BTC"], "other_symbols": ["ETH"], **billed},
        "hyperliquid": {**coins, "quiet_check_seconds": 60, "audit_seconds": 0, "fast": False},
        "layerakira": {"symbols": ["BTC/USDC", "ETH/USDC", "BTC/USDC:router"], **alone, **free},
        "sodex": {
            "symbols": ["BTC-USD", "ETH-USD"],
            **alone,
            **free,
            "market": "perps",
            "level": 1000,
            "continuity": "contiguous",
            "beyond_level": "keep",
        },
    }
    for feed in ("hydromancer", "layerakira"):
        connection = rig.latest(feed)
        assert all(connection[0].ts_recv < one.ts_sent < one.ts_recv for one in connection.of("snapshot"))
    for feed in tables:
        assert REGISTRY.get_sample_value("depthline_connected", {"feed": feed, "stream": "0"}) == 1
        assert REGISTRY.get_sample_value("depthline_raw_records_total", {"feed": feed}) > 0


def test_snapshots_and_diffs_add_up_to_the_venues_book(rig, tables, venues):
    rig.start({feed: tables[feed] for feed in ("hydromancer", "l4-updates", "zstd")})
    rig.until_synced()
    rig.until(lambda: len(rig.latest("zstd").frames()) > 5)
    venues.pause()
    truth = venues.truth("quicknode-l4-updates", "BTC")

    def orders(feed):
        resting = set()
        for frame in rig.latest(feed).frames():
            for diff in pb.L4BookUpdatesUpdate.FromString(frame).diffs:
                if diff.coin == "BTC":
                    gone = diff.diff_type == pb.L4_ORDER_DIFF_TYPE_REMOVE
                    (resting.remove if gone else resting.add)(diff.oid)
        return resting

    def bid_counts():
        connection = rig.latest("hydromancer")
        books = hydromancer_books(connection.of("snapshot")[-1].payload)
        _, _, (bids, _), _, _, seq = next(book for book in books if book[0] == "BTC")
        counts = {price: n for price, _, n in bids}
        for frame in connection.frames(b'"diffs"'):
            for diff in json.loads(frame)["data"]["diffs"]:
                if diff["coin"] == "BTC" and diff["seq"] > seq:
                    counts |= {level["px"]: level["n"] for level in diff["levels"][0]}
        return {Decimal(price): n for price, n in counts.items() if n}

    resting = {order.order_id for order in truth.bid_orders + truth.ask_orders}
    rig.until(lambda: orders("l4-updates") == orders("zstd") == resting)
    rig.until(lambda: bid_counts() == {level.price: level.orders for level in truth.bids})


def test_a_frame_is_kept_byte_for_byte_however_odd_or_large(rig, tables, venues):
    odd = [b'{ "type" : 7,"x":1.10 }', b"\xff\xfe not JSON", b"[" * 100_000, b"", b"[1]"]
    rig.start(tables)
    rig.until_synced()

    def send():
        for socket in venues.layerakira.clients:
            for frame in odd:
                socket.send(frame)
        for venue in (venues.hydromancer, venues.sodex, venues.hyperliquid):
            for frame in (odd[0], *odd[2:]):  # their frames are text
                venue.clients[0].send(frame)
        for venue in venues.all:
            venue.send_oversized_frame(3 << 20)

    venues.loop.call_soon_threadsafe(send)
    rig.until(lambda: all(rig.latest(*key).frames(b"x" * (3 << 20)) for key in rig.streams))
    assert [frame for frame in rig.latest("layerakira").frames() if frame in odd] == odd
    for feed in ("hydromancer", "sodex", "hyperliquid"):
        assert [frame for frame in rig.latest(feed).frames() if frame in odd] == [odd[0], *odd[2:]]


def test_shutdown_unsubscribes_and_closes_every_stream(rig, tables, venues, set_timing):
    set_timing(CLOSE_TIMEOUT=30)
    rig.start(tables)
    rig.until_synced()
    rig.until(lambda: min(len(venues.sodex.subscribes), len(venues.hyperliquid.subscribes)) >= 8)
    rig.until(lambda: len(venues.layerakira.subscribes) >= 10)
    rig.stop()

    rig.until(lambda: all(rig.latest(*key).reason for key in rig.streams))
    assert {rig.latest(*key).reason for key in rig.streams} == {"stopped: the producer was shut down"}
    for venue in venues.all:
        until(lambda venue=venue: not venue.clients)
        undone = {(event.channel, event.symbols) for event in venue.unsubscribes}
        assert undone == {(event.channel, event.symbols) for event in venue.subscribes}


@pytest.mark.parametrize("venues", [{"shape": Shape(symbols=5, orders=200)}], indirect=True)
def test_connections_spread_the_symbols_over_partitions(rig, tables):
    sharded = {feed: {**table, "connections": 2} for feed, table in tables.items() if feed != "l4-book"}
    rig.start(sharded)
    rig.until_synced()
    for feed, table in sharded.items():
        for stream in (0, 1):
            share = table["symbols"][stream::2]
            assert rig.latest(feed, stream).options["symbols"] == share
            assert set(rig.latest(feed, stream).books) == set(share)
    assert not rig.latest("sodex", 1).of("reference")


@pytest.mark.parametrize("venues", [{"shape": MIXED}], indirect=True)
def test_all_markets_includes_new_listings(rig, tables, venues):
    perps, orders = ({**tables[feed], "symbols": []} for feed in ("hydromancer", "l4-updates"))
    rig.start({"perps": perps, "others": {**perps, "market_types": ["spot", "outcome"]}, "orders": orders})
    rig.until(lambda: all(rig.latest(feed).books for feed in rig.tables))
    assert rig.latest("perps").options["symbols"] is None
    assert set(rig.latest("perps").books) == {"BTC", "xyz:EUR"}
    assert set(rig.latest("others").books) == {"@107", "#10"}
    assert set(rig.latest("orders").books) == set(MIXED.symbols)

    venues.add_listing("NEWCOIN")
    rig.until(lambda: rig.latest("perps").frames(b"NEWCOIN") and rig.latest("orders").frames(b"NEWCOIN"))
    rig.send_control("perps", "snapshot", ["NEWCOIN"])
    rig.until(lambda: "NEWCOIN" in rig.latest("perps").books)


@pytest.mark.parametrize("venues", [{"shape": MIXED}], indirect=True)
def test_metadata_is_published_and_refreshed(rig, tables, venues, set_timing):
    set_timing(METADATA_REFRESH_INTERVAL=1)
    rig.start({"hyperliquid": tables["hyperliquid"], "spot": venues.sodex.feed_table("spot")})

    def references(feed):
        return {one.symbol: one.payload for one in rig.latest(feed).of("reference")}

    rig.until(lambda: len(references("hyperliquid")) == 4 and references("spot"))
    venues.add_listing("NEWCOIN")
    assert set(references("hyperliquid")) == {"meta", "meta:xyz", "spotMeta", "outcomeMeta"}
    assert b"xyz:EUR" in references("hyperliquid")["meta:xyz"]
    rig.until(lambda: b"NEWCOIN" in references("hyperliquid")["meta"])
    rig.until(lambda: b"vNEWCOIN_vUSDC" in references("spot")["symbols"])


def test_depth_settings_reach_the_venue(tables, venues):
    check("sodex", {**tables["sodex"], "level": 20})
    check("hyperliquid", {**tables["hyperliquid"], "fast": True})
    assert (venues.sodex.depths["BTC-USD"], venues.hyperliquid.depths["BTC"]) == (20, 5)


def test_heartbeats_are_sent_and_pings_answered(rig, tables, venues, set_timing):
    set_timing(HEARTBEAT_INTERVAL=0.1)
    venues.hydromancer.ping_seconds = 0.1
    rig.start({feed: tables[feed] for feed in ("hydromancer", "sodex", "hyperliquid")})
    rig.until(lambda: all(len(rig.latest(feed).frames(b'"pong"')) > 1 for feed in ("sodex", "hyperliquid")))
    rig.until(lambda: len(venues.hydromancer.pongs) > 1)


@pytest.mark.parametrize("compression", ["none", "zstd"])
def test_grpc_over_tls_trusts_only_the_given_authority(rig, tmp_path, compression):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with Venues(shape=SMALL, tls=context).in_thread() as secure:
        tables = {
            name: {**table, "compression": compression}
            for name, table in secure.quicknode.feed_tables().items()
        }
        with pytest.raises(DepthlineError, match=r"(?i)feed l4-book: .*certificate"):
            check("l4-book", tables["l4-book"])
        rig.start({name: {**table, "ca_file": str(tmp_path / "ca.pem")} for name, table in tables.items()})
        rig.until_synced()
        rig.until(lambda: all(len(rig.latest(*key).frames()) > 1 for key in rig.streams))
        assert [call.zstd for call in secure.quicknode.clients] == [compression == "zstd"] * 3
        rig.stop()
