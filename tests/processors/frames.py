"""Small frames in each vendor's shape."""

import json

import msgspec

from depthline.protos import orderbook_pb2 as proto
from depthline.protos import streaming_pb2 as streaming
from tests.processors.rig import START_MS, Rig

WALLET = "0x" + "Ab" * 20
NEW, UPDATE, REMOVE = 1, 2, 3


def hydromancer_diff(coin, seq, bids=(), asks=(), epoch="e1"):
    sides = [[{"px": px, "sz": sz, "n": 1} for px, sz in side] for side in (bids, asks)]
    return {"coin": coin, "epoch": epoch, "seq": seq, "prev_seq": seq - 1, "levels": sides}


def hydromancer_batch(*diffs, height=10):
    return {"height": height, "time": START_MS, "diffs": list(diffs)}


def hydromancer_frame(envelope, *diffs):
    return {"type": "l2BookDiff", "channel": "l2BookDiff", "seq": envelope, "data": hydromancer_batch(*diffs)}


def hydromancer_book(coin, seq, bids=(("100", "1"),), asks=(("101", "1"),), epoch="e1", height=9):
    sides = [[[px, sz, 1] for px, sz in side] for side in (bids, asks)]
    return msgspec.msgpack.encode([coin, START_MS, sides, height, epoch, seq])


def live_hydromancer(*coins, **options):
    """Each coin is at update 5, with 1 bid at 100 and 1 offered at 101."""
    rig = Rig("hydromancer-l2", symbols=list(coins), **options)
    rig.frame({"type": "connected"})
    for coin in coins:
        rig.record("snapshot", hydromancer_book(coin, 5))
    return rig


def sodex_frame(kind, last, bids=(), asks=(), first=None, symbol="BTC-USD"):
    data = {"s": symbol, "u": last, "E": START_MS, "b": list(bids), "a": list(asks)}
    return {
        "channel": "l4Book",
        "type": kind,
        "data": data | ({"U": first or last} if kind == "update" else {}),
    }


def live_sodex(**options):
    rig = Rig("sodex", symbols=["BTC-USD"], **options)
    rig.frame(sodex_frame("snapshot", 5, [["100", "1"]], [["101", "1"]]))
    return rig


def layerakira_frame(stream, result, ecosystem=True):
    pair = {"base": "ETH", "quote": "USDC"}
    return {"result": result, "stream": stream, "millis": 0, "ecosystem": ecosystem, "pair": pair}


def order_diff(kind, oid, px="100", sz="1", side="B", coin="BTC"):
    return proto.L4OrderDiff(diff_type=kind, coin=coin, oid=oid, user=WALLET, side=side, px=px, sz=sz)


def updates_frame(height, *diffs, snapshot=False):
    message = proto.L4BookUpdatesUpdate(time=START_MS, height=height, diffs=diffs, snapshot=snapshot)
    return message.SerializeToString()


def book_snapshot(height, bids=(), asks=()):
    snapshot = proto.L4BookSnapshot(coin="BTC", time=START_MS, height=height, bids=bids, asks=asks)
    return proto.L4BookUpdate(snapshot=snapshot).SerializeToString()


def book_diff(height, diffs=(), statuses=()):
    data = json.dumps({"order_statuses": list(statuses), "book_diffs": list(diffs)})
    return proto.L4BookUpdate(
        diff=proto.L4BookDiff(time=START_MS, height=height, data=data)
    ).SerializeToString()


def fill(user, side, tid, *, crossed, time=START_MS, **fields):
    """One wallet's side of a match, as a node writes it."""
    defaults = {
        "coin": "BTC",
        "px": "100.0",
        "sz": "2.0",
        "oid": 40 + crossed,
        "fee": "0.01",
        "closedPnl": "0.0",
    }
    return [user, defaults | {"side": side, "tid": tid, "crossed": crossed, "time": time} | fields]


def match(tid, **fields):
    """The fills of a sale by 0xb to 0xa's resting order."""
    return [fill("0xA", "B", tid, crossed=False, **fields), fill("0xB", "A", tid, crossed=True, **fields)]


def hydromancer_fills(fills, seq=None):
    return {"type": "allFills", "channel": "allFills", "seq": seq, "cursor": "10:1", "fills": fills}


def quicknode_fills(fills, encode=bytes):
    line = encode(json.dumps({"block_number": 10, "events": fills}).encode())
    return streaming.SubscribeUpdate(data=streaming.StreamResponse(data=line)).SerializeToString()
