"""What each venue does that its documents do not lead one to expect."""

import json
from decimal import Decimal
from itertools import islice

import grpc
import pytest
from websockets.exceptions import ConnectionClosedError

from depthline.protos import orderbook_pb2 as pb
from depthline.simulator import Shape
from depthline.simulator.venue import TOKEN
from tests.simulator.clients import Hydromancer, Hyperliquid, LayerAkira, QuickNode, Sodex, on

ODD_COINS = ("kPEPE", "xyz:EUR", "@0", "@7", "@107", "PURR/USDC", "FOO/USDC", "#21", "#42")


@on(Hyperliquid)
@pytest.mark.parametrize("coin", ["btc", "NOPE"])
def test_hyperliquid_drops_the_socket_on_an_unknown_coin(client, coin):
    with pytest.raises(ConnectionClosedError) as closed:
        next(client.subscribe(coin))
    assert closed.value.rcvd is None


@on(Hyperliquid)
@pytest.mark.parametrize("venues", [Shape(ODD_COINS, orders=100)], indirect=True)
def test_hyperliquid_s_metadata_lists_every_coin(client):
    replies = client.info("meta"), client.info("meta", dex="xyz"), client.info("spotMeta")
    names = {market["name"] for reply in replies for market in reply["universe"]}
    for outcome in client.info("outcomeMeta")["outcomes"]:
        names |= {f"#{10 * outcome['outcome'] + side}" for side in range(len(outcome["sideSpecs"]))}
    assert names >= set(ODD_COINS)
    client.venue.delist("kPEPE")
    assert client.info("meta")["universe"][1]["isDelisted"]


@on(Hyperliquid)
def test_trades_and_quotes_follow_the_clock_and_a_resent_trade_keeps_its_time(venues, client):
    client.venue.set_clock(3600)
    later_ms = venues.market.time_ms + 3_000_000
    frames = client.subscribe("BTC", channels=("trades", "bbo"))
    trade = next(
        f["data"][-1] for f in frames if f["channel"] == "trades" and f["data"][-1]["time"] > later_ms
    )
    assert next(f for f in frames if f["channel"] == "bbo")["data"]["time"] > later_ms
    venues.pause()
    client.venue.set_clock(0)
    venues.step(empty=True)
    resent = next(f for f in client.subscribe("BTC", channels=["trades"]) if f["channel"] == "trades")
    assert resent["data"][-1]["time"] >= trade["time"] > later_ms


@on(Hydromancer)
def test_hydromancer_lists_an_unknown_coin_as_failed(client):
    _, ack = islice(client.subscribe("BTC", "NOPE"), 2)
    assert ack == {"type": "subscriptionUpdate", "subscribed": ["BTC"], "failed": ["NOPE"]}


@on(Hydromancer)
def test_hydromancer_ends_a_replay_with_has_more_and_can_refuse_to_resume(client):
    client.venue.ends_replay_with_has_more, client.venue.replay_chunk_blocks = True, 1
    greeting, _, first, *_ = islice(client.subscribe("BTC"), 6)
    query = f"?token={TOKEN}&sessionId={greeting['sessionId']}&cursor={first['cursor']}"
    frames = client.frames(client.connect(query))
    assert next(frames)["type"] == "reconnected"
    chunk = next(frames)
    assert chunk["hasMore"] and "totalChunks" not in chunk
    assert next(frame for frame in frames if not frame.get("hasMore"))["hasMore"] is False

    client.venue.require_resync()
    assert next(client.frames(client.connect(query))) == {"type": "error", "message": "resync required"}
    assert next(client.subscribe("BTC"))["type"] == "connected"


@on(Hydromancer)
@pytest.mark.parametrize("coin", [None, "BTC"])
def test_hydromancer_s_epoch_restarts_unannounced_for_all_coins_or_one(client, coin):
    diffs = (
        diff for frame in client.subscribe("BTC", "ETH") if "data" in frame for diff in frame["data"]["diffs"]
    )
    old = next(diffs)["epoch"]
    client.venue.restart_epoch(announce=False, coin=coin)
    assert next(diff for diff in diffs if diff["coin"] == "BTC" and diff["epoch"] != old)["seq"] == 1
    assert (next(diff for diff in diffs if diff["coin"] == "ETH")["epoch"] == old) == (coin == "BTC")


def both_streams(venues, client):
    """BTC on each of QuickNode's streams, past their snapshots, with the market paused."""
    venues.pause()
    streams = client.updates("BTC"), client.book("BTC")
    for stream in streams:
        next(stream)
    return streams


@on(QuickNode)
def test_quicknode_drops_a_block_in_silence_on_both_streams(venues, client):
    updates, book = both_streams(venues, client)
    client.venue.drop_next_diffs("BTC")
    heights = [block.height for block in (venues.step() for _ in range(20)) if "BTC" in block.changes]
    assert next(updates).height == next(book).diff.height == heights[1]


@on(QuickNode)
def test_quicknode_alters_one_size_on_both_streams(venues, client):
    updates, book = both_streams(venues, client)
    client.venue.alter_next_size("BTC")
    errors = []
    for block in (venues.step() for _ in range(50)):
        if change := block.changes.get("BTC"):
            sent = zip(next(updates).diffs, json.loads(next(book).diff.data)["book_diffs"], strict=True)
            for true, (typed, node) in zip(change.diffs, sent, strict=True):
                if typed.diff_type == pb.L4_ORDER_DIFF_TYPE_NEW:
                    assert typed.sz == node["raw_book_diff"]["new"]["sz"]
                    errors.append(Decimal(typed.sz) - Decimal(change.instrument.size(true.size)))
    assert [error for error in errors if error] == [Decimal("0.00001")]


@on(QuickNode)
def test_quicknode_prints_a_double_s_tail_in_diffs_only_and_says_modified(venues, client):
    client.venue.double_tails, client.venue.diff_shape = True, "modified"
    sizes = (diff.sz for update in client.updates("ETH") for diff in update.diffs)
    size = next(size for size in sizes if len(size) > 10)
    assert len(size.replace(".", "")) == 17 and len(repr(float(size))) <= 7
    assert max(len(diff.sz) for diff in next(client.updates("ETH")).diffs) <= 7
    assert any('{"modified":{"sz":' in update.diff.data for update in client.book("BTC"))


@on(QuickNode)
def test_quicknode_refuses_the_stream_of_a_delisted_coin(client):
    client.venue.delist("BTC")
    with pytest.raises(grpc.RpcError, match="unknown coin"):
        next(client.book("BTC"))


@on(Sodex)
def test_sodex_can_grant_another_level(client):
    client.venue.granted_depth = 10
    ack, snapshot = islice(client.subscribe("BTC"), 2)
    assert ack["result"]["level"] == len(snapshot["data"]["b"]) == 10


@on(LayerAkira)
def test_layerakira_can_send_another_pair(client):
    client.venue.mislabeled.add("ETH/USDC")
    assert next(client.stream("ETH")).coin == "AETH"
