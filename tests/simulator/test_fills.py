"""The streams of fills and trades, and their faults, as a client sees them."""

from decimal import Decimal
from itertools import islice

import grpc
import pytest
from websockets.exceptions import ConnectionClosedError

from depthline.simulator.venue import TOKEN
from tests.simulator.clients import Hydromancer, Hyperliquid, LayerAkira, QuickNode, Sodex, on


def trade(venues, blocks, coin="BTC"):
    """Steps a paused market until this many blocks have fills of a coin, and returns their times."""
    times = []
    while len(times) < blocks:
        block = venues.step()
        times += [block.time_ms] * bool(coin in block.changes and block.changes[coin].fills)
    return times


def next_times(stream, count):
    return [fills[0][1]["time"] for fills in islice(stream, count)]


@on(Hydromancer, QuickNode)
def test_the_fills_of_the_coins_asked_for_are_the_true_executions(venues, client):
    venues.pause()
    stream, before = client.fills("BTC"), len(venues.true_executions("BTC"))
    fills = [fill for frame in islice(stream, len(trade(venues, 150))) for fill in frame]
    assert [
        (
            *(fill["tid"] or None, fill["time"] * 10**6, fill["oid"], user.lower()),
            {"B": "buy", "A": "sell"}[fill["side"]],
            *(Decimal(fill["px"]), Decimal(fill["sz"]), fill["crossed"]),
            *(Decimal(fill[name]) for name in ("fee", "closedPnl", "startPosition")),
            fill["dir"],
        )
        for user, fill in fills
    ] == [execution[:12] for execution in venues.true_executions("BTC")[before:]]
    liquidated = [f["tid"] for user, f in fills if f.get("liquidation", {}).get("liquidatedUser") == user]
    assert liquidated == [one.trade_id for one in venues.true_liquidations("BTC")][-len(liquidated) :] != []
    assert all(("txIndex" in fill) == isinstance(client, Hydromancer) for _, fill in fills)


@on(Hydromancer, QuickNode)
def test_fills_are_refused_and_cut_while_the_books_go_on(venues, client):
    books, fills = client.stream("BTC"), client.fills()
    next(books)
    client.venue.refuse_trades()
    client.venue.disconnect_fills()
    with pytest.raises((ConnectionClosedError, grpc.RpcError)):
        list(fills)
    with pytest.raises(PermissionError, match=r"requires permission|PERMISSION_DENIED"):
        client.fills("BTC")
    now_ms = venues.market.time_ms
    assert any(message.time_ms > now_ms for message in books)
    client.venue.grant_trades()
    assert next(client.fills("BTC"))


@on(Hydromancer, QuickNode)
def test_stalled_fills_come_late_while_the_books_go_on(venues, client):
    books = client.stream("BTC")
    next(books)
    venues.pause()
    fills = client.fills("BTC")
    client.venue.stall_fills()
    times = trade(venues, 3)
    assert any(message.time_ms == times[-1] for message in books)
    assert [one._backlog_bytes > 0 for one in client.venue.clients if one.carries_fills] == [True]
    client.venue.resume_fills()
    assert next_times(fills, 3) == times


@on(Hydromancer, QuickNode)
def test_a_frame_of_fills_is_dropped_or_repeated(venues, client):
    venues.pause()
    fills = client.fills("BTC")
    client.venue.drop_next_fills()
    client.venue.repeat_next_fills()
    _, repeated, last = trade(venues, 3)
    assert next_times(fills, 3) == [repeated, repeated, last]


@on(Hydromancer)
def test_hydromancer_refuses_one_coin_or_the_add_on(client):
    client.venue.refuse_trades("ETH")
    client.venue.has_all_fills_add_on = False
    with pytest.raises(PermissionError, match=r"'subscribed': \['BTC'\], 'failed': \['ETH'\]"):
        client.fills("BTC", "ETH")
    with pytest.raises(PermissionError, match="all markets requires permission"):
        client.fills()


@on(Hydromancer)
def test_hydromancer_s_replay_of_fills_overlaps_at_both_ends(venues, client):
    venues.pause()
    frames = client.subscribe("BTC", channel="allFills")
    greeting, _ = next(frames), next(frames)
    trade(venues, 3)
    sent = list(islice(frames, 3))
    assert [frame["seq"] for frame in sent] == [1, 2, 3]
    query = f"?token={TOKEN}&sessionId={greeting['sessionId']}&cursor={sent[1]['cursor']}"
    _, replay, live = islice(client.frames(client.connect(query)), 3)
    assert (replay["channel"], replay["hasGap"]) == ("allFills", False)
    assert replay["data"] == sent[1]["fills"] + sent[2]["fills"]
    assert live == sent[2] | {"seq": 1}


@on(QuickNode)
def test_quicknode_counts_the_stream_of_fills_and_ends_it_without_pings(client):
    client.venue.max_streams = 1
    fills = client.fills()
    with pytest.raises(grpc.RpcError, match="too many streams"):
        next(client.updates())
    client.venue.idle_seconds = 0
    with pytest.raises(grpc.RpcError, match="no ping"):
        list(fills)


@on(Hyperliquid, Sodex, LayerAkira)
def test_one_coin_s_trades_are_refused_until_they_are_granted(client):
    client.venue.refuse_trades(client.symbol("BTC"))
    assert not client.grants_trades("BTC") and client.grants_trades("ETH")
    assert next(client.stream("BTC"))
    client.venue.grant_trades()
    assert client.grants_trades("BTC")
