"""The simulated market as each feed's records, with the true book at every point."""

from depthline.kafka import topics
from depthline.simulator import Market, Shape
from depthline.simulator import hydromancer_frames as hydromancer
from depthline.simulator import hyperliquid_frames as hyperliquid
from depthline.simulator import layerakira_frames as layerakira
from depthline.simulator import quicknode_frames as quicknode
from depthline.simulator import sodex_frames as sodex
from tests.processors.rig import Rig

NUMBERED = ("hydromancer-l2", "sodex", "layerakira")
ORDER_LEVEL = ("quicknode-l4-updates", "quicknode-l4-book")
FEED_TYPES = (*NUMBERED, *ORDER_LEVEL, "hyperliquid")


class Script:
    def __init__(self, feed_type, seed=1, jumps=0.0):
        self.type = feed_type
        coins = ["BTC"] if feed_type == "quicknode-l4-book" else ["BTC", "ETH"]
        self.market = Market(seed, Shape(symbols=coins, orders=40, diffs_per_block=8, jumps_per_block=jumps))
        self.symbols = {coin: f"{coin}/USDC" if feed_type == "layerakira" else coin for coin in coins}
        self.envelope = 0
        self._truth = {}
        self._remember()

    def rig(self):
        """With every book live."""
        self.envelope = 0
        rig = Rig(self.type, symbols=list(self.symbols.values()))
        self.give(rig, self.snapshots())
        return rig

    def give(self, rig, snapshots, **fields):
        for kind, payload, symbol in snapshots:
            rig.record(kind, payload, symbol=symbol, **fields)

    def snapshots(self):
        market, time = self.market, self.market.time_ms
        if self.type == "hydromancer-l2":
            return [("snapshot", hydromancer.snapshot(market, list(market.books)), "")]
        if self.type == "quicknode-l4-updates":
            return [("frame", quicknode.updates_snapshot(market), "")]
        one = {
            "layerakira": lambda coin, book: (
                "snapshot",
                layerakira.snapshot(book, time),
                self.symbols[coin],
            ),
            "sodex": lambda coin, book: ("frame", sodex.snapshot_frame(coin, book, time), ""),
            "hyperliquid": lambda coin, book: ("frame", hyperliquid.book_frame(book, time), ""),
            "quicknode-l4-book": lambda coin, book: ("frame", quicknode.book_snapshot(market, coin), ""),
        }[self.type]
        return [one(coin, book) for coin, book in market.books.items()]

    def step(self):
        """The frames of the next block that changes anything."""
        while not (block := self.market.step()).changes:
            self._remember()
        self._remember()
        self.block, changes, time = block, block.changes, block.time_ms
        if self.type == "hydromancer-l2":
            self.envelope += 1
            return [hydromancer.diff_frame(block, self.envelope)]
        if self.type == "sodex":
            return [sodex.update_frame(coin, change, time) for coin, change in changes.items()]
        if self.type == "layerakira":
            return [layerakira.snap_frame(change, time) for change in changes.values()]
        if self.type == "quicknode-l4-book":
            return [quicknode.book_frame(block, "BTC")]
        if self.type == "hyperliquid" or any(change.has_jump for change in changes.values()):
            return [payload for _, payload, _ in self.snapshots()]
        return [quicknode.updates_frame(block)]

    def check(self, rig):
        """Every live book equals the true one at the point where it says it is."""
        for coin, symbol in self.symbols.items():
            if rig.status(symbol) == "live":
                last = rig.reader.last[topics.TOP_OF_BOOK, symbol]
                messages = [
                    rig.reader.last.get((topic, symbol), last)
                    for topic in (topics.BOOK_DIFFS, topics.ORDER_DIFFS)
                ]
                point = max(message["height"] or message["ts_event"] // 10**6 for message in messages)
                assert self._read(rig, symbol) == self._truth[coin, point]

    def check_current(self, rig):
        for coin, symbol in self.symbols.items():
            assert rig.status(symbol) == "live"
            assert self._read(rig, symbol) == self._truth[coin, self._point(coin)]

    def _read(self, rig, symbol):
        levels = {place: size for place, (size, _) in rig.reader.levels[symbol].items()}
        orders = sorted(rig.reader.orders[symbol].values(), key=lambda row: row["priority"])
        queues = {place: [] for place in levels} if self.type in ORDER_LEVEL else {}
        for row in orders:
            queues[row["side"], row["price"]].append((row["order_id"], row["size"]))
        return levels, queues

    def _point(self, coin):
        if self.type in ("sodex", "layerakira"):
            return self.market.books[coin].update_id
        return self.market.time_ms if self.type == "hyperliquid" else self.market.height

    def _remember(self):
        for coin, book in self.market.books.items():
            levels, queues = {}, {}
            for number, side in enumerate(("bid", "ask")):
                for price, size, _ in book.levels(20 if self.type == "hyperliquid" else None)[number]:
                    price, size = book.instrument.decimals(price, size)
                    levels[side, price] = size
                for order in book.orders(number) if self.type in ORDER_LEVEL else ():
                    price, size = book.instrument.decimals(order.price, order.size)
                    queues.setdefault((side, price), []).append((order.id, size))
            self._truth[coin, self._point(coin)] = levels, queues
