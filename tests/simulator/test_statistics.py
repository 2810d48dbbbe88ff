"""Market statistics, funding, and the limits of Hyperliquid's public API."""

from decimal import Decimal
from itertools import islice, pairwise
from urllib.error import HTTPError

import pytest

from depthline.simulator import Shape
from tests.simulator.clients import Hyperliquid, Sodex, on

MIXED = pytest.mark.parametrize("venues", [Shape(("BTC", "@7", "abc:GOLD", "ETH"), 200)], indirect=True)


def status_of(client, kind, **body):
    with pytest.raises(HTTPError) as refusal:
        client.info(kind, **body)
    refusal.value.close()
    return refusal.value.code


def context(client, coin):
    _, frame = islice(client.subscribe(coin, channels=["activeAssetCtx"]), 2)
    return frame


@MIXED
@on(Hyperliquid)
def test_all_contexts_join_to_each_universe_by_position(venues, client):
    venues.pause()
    assert context(client, "@7")["channel"] == "activeSpotAssetCtx"
    request = {"method": "subscribe", "subscription": {"type": "allDexsAssetCtxs"}}
    _, frame = islice(client.frames(client.connect(), request), 2)
    joined = {
        market["name"]: ctx
        for dex, ctxs in frame["data"]["ctxs"]
        for market, ctx in zip(client.info("meta", dex=dex)["universe"], ctxs, strict=True)
    }
    assert joined.pop("GONE")["midPx"] is None
    assert joined == {coin: context(client, coin)["data"]["ctx"] for coin in ("BTC", "ETH", "abc:GOLD")}
    tokens = {token["index"]: token["name"] for token in client.info("spotMeta")["tokens"]}
    assert tokens[client.info("meta", dex="abc")["collateralToken"]] == "USDH"


@on(Sodex)
def test_sodex_has_mark_prices_for_perps_only(venues, client):
    client.venue.statistics_seconds = 0
    for _ in range(100):
        venues.step()
    venues.pause()
    _, snapshot, update = islice(client.subscribe_to("markPrice", "BTC-USD"), 3)
    assert (snapshot["type"], update["type"]) == ("snapshot", "update")
    executions = [one for one in venues.true_executions("BTC") if one.trade_id]
    positions = {e.user: e.start_position + (e.size if e.side == "buy" else -e.size) for e in executions}
    assert Decimal(update["data"][0]["oi"]) == sum(size for size in positions.values() if size > 0) > 0

    socket = client.connect(url=client.venue.feed_table("spot")["url"])
    request = {"op": "subscribe", "params": {"channel": "markPrice", "symbols": ["vBTC_vUSDC"]}}
    assert next(client.frames(socket, request))["error"] == "unknown channel: markPrice"


@MIXED
@on(Hyperliquid)
def test_funding_comes_500_hours_at_a_time_from_an_inclusive_start(venues, client):
    rows = client.info("fundingHistory", coin="BTC", startTime=0)
    true = venues.true_funding("BTC")
    assert len(rows) == 500 and len(true) >= 60 * 24 - 1
    assert [(row["time"] * 10**6, Decimal(row["fundingRate"])) for row in rows] == [r[:2] for r in true[:500]]
    assert {b["time"] // 3_600_000 - a["time"] // 3_600_000 for a, b in pairwise(rows)} == {1}
    assert [row["premium"] == "NaN" for row in rows] == [row.premium is None for row in true[:500]]
    assert any(row.premium is None for row in true) and any(row.funding_rate < 0 for row in true)
    span = {"startTime": rows[3]["time"], "endTime": rows[5]["time"]}
    assert client.info("fundingHistory", coin="BTC", **span) == rows[3:6]
    assert status_of(client, "fundingHistory", coin="@7", startTime=0) == 500
    assert status_of(client, "fundingHistory", coin="BTC") == 422


@on(Hyperliquid)
def test_requests_are_limited_by_weight(client):
    client.venue.weight_seconds = 3600
    for _ in range(4):  # 45 each
        client.info("fundingHistory", coin="BTC", startTime=0)
    for _ in range(51):
        client.info("meta")
    assert status_of(client, "meta") == 429
    client.venue.weight_seconds = 0
    assert client.info("meta")


@on(Hyperliquid)
def test_subscriptions_are_limited_over_all_connections(client):
    client.venue.max_subscriptions = 2
    assert client.grants_trades("BTC") and client.grants_trades("ETH")
    assert next(client.subscribe("BTC"))["data"] == "Cannot subscribe to more than 2 channels."
