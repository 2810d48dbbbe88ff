"""A tiny book in each vendor's format."""

import json

import msgspec

from depthline.protos import orderbook_pb2 as proto
from tests.processors import frames

CROSSING = 100.5, 100.4
"""A bid and an ask. Any other price below 100 is a bid."""

_encode = msgspec.json.encode


class State(msgspec.Struct, frozen=True):
    """One coin at one block, with one order at each price."""

    coin: str
    sizes: dict
    seq: int
    epoch: int
    height: int
    time: int


class Wire:
    """A State, or the change between two, in one feed's format."""

    def __init__(self, feed_type):
        self.type, self.envelope = feed_type, 0

    def update(self, old, new):
        changed = {
            p: new.sizes.get(p, 0) for p in old.sizes | new.sizes if old.sizes.get(p) != new.sizes.get(p)
        }
        bids, asks = _sides(changed)
        if self.type == "hydromancer-l2":
            self.envelope += 1
            diff = frames.hydromancer_diff(new.coin, new.seq, bids, asks, f"e{new.epoch}")
            data = {"height": new.height, "time": new.time, "diffs": [diff]}
            return _encode({"type": "l2BookDiff", "seq": self.envelope, "data": data})
        if self.type == "sodex":
            data = {"s": new.coin, "U": new.seq, "u": new.seq, "E": new.time, "b": bids, "a": asks}
            return _encode({"channel": "l4Book", "type": "update", "data": data})
        if self.type == "layerakira":
            result = {"bids": _counted(bids), "asks": _counted(asks), "msg_id": new.seq, "time": new.time}
            pair = dict(zip(("base", "quote"), new.coin.split("/"), strict=True))
            return _encode({"stream": "snap", "result": result, "ecosystem": True, "pair": pair})
        if self.type == "hyperliquid":
            return self.snapshots([new])[0][0]
        kinds = {
            p: frames.REMOVE if not size else frames.UPDATE if p in old.sizes else frames.NEW
            for p, size in changed.items()
        }
        if self.type == "quicknode-l4-updates":
            diffs = [_order(kinds[price], new.coin, price, size) for price, size in changed.items()]
            return proto.L4BookUpdatesUpdate(
                time=new.time, height=new.height, diffs=diffs
            ).SerializeToString()
        diffs = [
            {
                "oid": _oid(price),
                "side": _side(price),
                "px": str(price),
                "raw_book_diff": _action(kinds[price], size),
            }
            for price, size in changed.items()
        ]
        diff = proto.L4BookDiff(time=new.time, height=new.height, data=json.dumps({"book_diffs": diffs}))
        return proto.L4BookUpdate(diff=diff).SerializeToString()

    def snapshots(self, states):
        """Each payload, with the symbols that its record names."""
        if self.type == "quicknode-l4-updates" and states:
            diffs = [_order(frames.NEW, one.coin, *order) for one in states for order in one.sizes.items()]
            time, height = states[0].time, states[0].height
            message = proto.L4BookUpdatesUpdate(time=time, height=height, diffs=diffs, snapshot=True)
            return [(message.SerializeToString(), " ".join(one.coin for one in states))]
        return [(self._snapshot(one), one.coin) for one in states]

    def _snapshot(self, state):
        bids, asks = _sides(state.sizes)
        if self.type == "hydromancer-l2":
            sides = _counted(bids), _counted(asks)
            return msgspec.msgpack.encode(
                [state.coin, state.time, sides, state.height, f"e{state.epoch}", state.seq]
            )
        if self.type == "sodex":
            data = {"s": state.coin, "u": state.seq, "E": state.time, "b": bids, "a": asks}
            return _encode({"channel": "l4Book", "type": "snapshot", "data": data})
        if self.type == "layerakira":
            levels = {"bids": _counted(bids), "asks": _counted(asks), "msg_id": state.seq}
            return _encode({"result": {"levels": levels, "time": state.time}})
        if self.type == "hyperliquid":
            data = {"coin": state.coin, "time": state.time, "levels": [_counted(bids), _counted(asks)]}
            return _encode({"channel": "l2Book", "data": data})
        bids, asks = (
            [proto.L4Order(oid=_oid(float(price)), limit_px=price, sz=size) for price, size in side]
            for side in (bids, asks)
        )
        snapshot = proto.L4BookSnapshot(
            coin=state.coin, time=state.time, height=state.height, bids=bids, asks=asks
        )
        return proto.L4BookUpdate(snapshot=snapshot).SerializeToString()


def _side(price):
    return "B" if price < 100 or price == CROSSING[0] else "A"


def _sides(sizes):
    return (
        [(str(price), str(size)) for price, size in sizes.items() if _side(price) == side] for side in "BA"
    )


def _counted(side):
    return [(price, size, int(size != "0")) for price, size in side]


def _oid(price):
    return round(price * 10)


def _order(kind, coin, price, size):
    return frames.order_diff(kind, _oid(price), str(price), str(size), _side(price), coin)


def _action(kind, size):
    return {frames.NEW: {"new": {"sz": size}}, frames.UPDATE: {"modified": {"sz": size}}}.get(kind, "remove")
