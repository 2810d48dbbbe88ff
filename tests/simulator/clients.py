"""A bare client for each venue, which shares no code with the feeds and gives book messages in one form."""

import json
import urllib.request
from contextlib import ExitStack
from decimal import Decimal
from functools import cached_property
from queue import SimpleQueue
from typing import NamedTuple

import grpc
import msgspec
import pytest
from websockets.sync.client import connect
from zstandard import decompress

from depthline.protos import orderbook_pb2 as pb
from depthline.protos.streaming_pb2 import SubscribeRequest, SubscribeUpdate
from depthline.simulator.layerakira_auth import JWT, SIGNER
from depthline.simulator.quicknode import BOOK_METHOD, UPDATES_METHOD
from depthline.simulator.symbols import layerakira_symbol, market_symbol, sodex_symbol
from depthline.simulator.venue import TOKEN

TIMEOUT = 60


class Message(NamedTuple):
    coin: str
    time_ms: int
    height: int | None
    is_snapshot: bool
    bids: list  # prices
    asks: list

    @property
    def is_crossed(self):
        return max(map(Decimal, self.bids)) >= min(map(Decimal, self.asks))


def on(*clients):
    """Runs a test with each of these as its `client`."""
    return pytest.mark.parametrize("client", clients, indirect=True)


def http(url, authorization="", body=None):
    request = urllib.request.Request(
        url, body and json.dumps(body).encode(), {"Authorization": authorization}
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=TIMEOUT) as reply:
        return reply.read()


def _prices(sides, key):
    return [[level[key] for level in side or ()] for side in sides]


class Client(ExitStack):
    symbol = staticmethod(str)

    def __init__(self, venues):
        super().__init__()
        self.venue = venues.by_feed_type[self.feed_type]

    def connect(self, query="", url=None):
        return self.enter_context(connect(url or self.venue.url + query, proxy=None, max_queue=None))

    def frames(self, socket, *requests):
        for request in requests:
            socket.send(json.dumps(request))
        while True:
            if (frame := socket.recv(TIMEOUT))[:1] in ("{", b"{"):
                yield json.loads(frame)

    def snapshot(self, coin):
        return next(self.stream(coin))


class Hydromancer(Client):
    feed_type = "hydromancer-l2"

    def subscribe(self, *coins, channel="l2BookDiff"):
        request = {"method": "subscribe", "subscription": {"type": channel, "coins": coins}}
        return self.frames(self.connect(f"?token={TOKEN}"), request)

    def fills(self, *coins):
        """Subscribes at once, and then gives each frame's fills."""
        frames = self.subscribe(*coins, channel="allFills")
        _, answer = next(frames), next(frames)
        if answer["type"] == "error" or answer["failed"]:
            raise PermissionError(answer)
        return (frame["fills"] for frame in frames)

    def stream(self, *coins):
        for frame in self.subscribe(*coins):
            data = frame.get("data", {})
            for diff in data.get("diffs", ()):
                yield Message(
                    diff["coin"], data["time"], data["height"], False, *_prices(diff["levels"], "px")
                )

    def snapshot(self, coin):
        self.venue.bare_snapshots = True
        body = http(
            f"{self.venue.rest_url}/info", f"Bearer {TOKEN}", {"type": "l2BookDiffSnapshot", "coin": coin}
        )
        coin, time_ms, levels, height, *_ = msgspec.msgpack.decode(body)
        return Message(coin, time_ms, height, True, *_prices(levels, 0))


class QuickNode(Client):
    feed_type = "quicknode-l4-updates"

    def updates(self, *coins):
        return self._call(UPDATES_METHOD, pb.L4BookUpdatesRequest(coins=coins), pb.L4BookUpdatesUpdate)

    def book(self, coin):
        return self._call(BOOK_METHOD, pb.L4BookRequest(coin=coin), pb.L4BookUpdate)

    def stream(self, *coins):
        for update in self.updates(*coins):
            for coin in dict.fromkeys(diff.coin for diff in update.diffs):
                sides = [[d.px for d in update.diffs if (d.coin, d.side) == (coin, side)] for side in "BA"]
                yield Message(coin, update.time, update.height, update.snapshot, *sides)

    def fills(self, *coins):
        """Subscribes at once, and then gives each message's fills."""
        subscription = {"stream_type": "TRADES", "filters": {"coin": {"values": coins}} if coins else {}}
        requests = SimpleQueue()
        self.callback(requests.put, None)
        requests.put(SubscribeRequest(subscribe=subscription))
        requests.put(SubscribeRequest(ping={"timestamp": 7}))
        call = self._channel.stream_stream(
            "/hyperliquid.Streaming/StreamData",
            SubscribeRequest.SerializeToString,
            SubscribeUpdate.FromString,
        )
        replies = call(iter(requests.get, None), timeout=TIMEOUT, metadata=[("x-token", TOKEN)])
        try:
            assert next(reply for reply in replies if reply.HasField("pong")).pong.timestamp == 7
        except grpc.RpcError as error:
            raise PermissionError(error.code()) from None
        lines = (reply.data.data for reply in replies)
        return (json.loads(line if line[:1] == b"{" else decompress(line))["events"] for line in lines)

    @cached_property
    def _channel(self):
        return self.enter_context(grpc.insecure_channel(self.venue.address, [("grpc.enable_http_proxy", 0)]))

    def _call(self, method, request, reply):
        call = self._channel.unary_stream(method, type(request).SerializeToString, reply.FromString)
        return call(request, timeout=TIMEOUT, metadata=[("x-token", TOKEN)])


class Sodex(Client):
    feed_type = "sodex"
    symbol = staticmethod(sodex_symbol)

    def subscribe(self, *coins):
        params = [{"channel": "l4Book", "symbol": self.symbol(coin), "level": 1000} for coin in coins]
        return self.frames(self.connect(), *({"op": "subscribe", "params": one} for one in params))

    def subscribe_to(self, channel, *symbols):
        request = {"op": "subscribe", "params": {"channel": channel, "symbols": symbols}}
        return self.frames(self.connect(), request)

    def grants_trades(self, coin):
        return next(self.subscribe_to("trade", self.symbol(coin)))["success"]

    def stream(self, *coins):
        for frame in self.subscribe(*coins):
            if data := frame.get("data"):
                sides, is_snapshot = _prices((data["b"], data["a"]), 0), frame["type"] == "snapshot"
                yield Message(market_symbol(data["s"]), data["E"], data["u"], is_snapshot, *sides)


class LayerAkira(Client):
    feed_type = "layerakira"
    symbol = staticmethod(layerakira_symbol)

    def subscribe(self, *coins, channel="snap"):
        key = json.loads(http(f"{self.venue.rest_url}/user/listen_key", JWT))["result"]
        request = {"action": "subscribe", "stream": channel, "quote": "USDC", "ecosystem_book": True}
        socket = self.connect(f"?listenKey={key}&signer={SIGNER}")
        return self.frames(socket, *(request | {"base": coin} for coin in coins))

    def grants_trades(self, coin):
        return "error" not in next(self.subscribe(coin, channel="trade"))

    def stream(self, *coins):
        for frame in self.subscribe(*coins):
            if "pair" in frame:
                yield self._message(frame["pair"]["base"], frame["result"]["time"], False, frame["result"])

    def snapshot(self, coin):
        url = f"{self.venue.rest_url}/book/snapshot?base={coin}&quote=USDC&to_ecosystem_book=1"
        result = json.loads(http(url, JWT))["result"]
        return self._message(coin, result["time"], True, result["levels"])

    def _message(self, coin, time_ms, is_snapshot, book):
        sides = _prices((book["bids"], book["asks"]), 0)
        return Message(coin, time_ms, int(book["msg_id"]), is_snapshot, *sides)


class Hyperliquid(Client):
    feed_type = "hyperliquid"

    def subscribe(self, *coins, channels=("l2Book",)):
        subscriptions = [{"type": channel, "coin": coin} for coin in coins for channel in channels]
        return self.frames(
            self.connect(), *({"method": "subscribe", "subscription": s} for s in subscriptions)
        )

    def stream(self, *coins):
        for frame in self.subscribe(*coins):
            if frame["channel"] == "l2Book":
                data = frame["data"]
                yield Message(data["coin"], data["time"], None, True, *_prices(data["levels"], "px"))

    def grants_trades(self, coin):
        return next(self.subscribe(coin, channels=["trades"]))["channel"] == "subscriptionResponse"

    def info(self, kind, **more):
        return json.loads(http(f"{self.venue.rest_url}/info", body={"type": kind, **more}))
