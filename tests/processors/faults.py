"""Seeded raw records of every feed type, with the faults that venues, networks and producers have."""

import json
from random import Random

import msgspec

from depthline.records.record import Record
from depthline.records.times import SECOND
from depthline.simulator import hydromancer_frames as hydromancer
from depthline.simulator import hyperliquid_frames as hyperliquid
from depthline.simulator import layerakira_frames as layerakira
from depthline.simulator import quicknode_frames as quicknode
from depthline.simulator import sodex_frames as sodex
from depthline.simulator.layerakira_account import Account

_OPTIONS = ({}, {"quiet_check_seconds": 3}, {"level": 5, "beyond_level": "drop"}, {"continuity": "unchecked"})


class FaultyConnection:
    """Sends a Script's market. `now`, `connection` and `n` are those of the stream's last record."""

    def __init__(self, script, seed, now, connection=0, n=0):
        self.script, self.rng = script, Random(seed)
        self.now, self.connection, self.n = now, connection, n
        self.records = []
        self._account = Account("0x33e2")

    def run(self, blocks):
        faults = [getattr(self, name) for name in sorted(dir(self)) if name.startswith("fault_")]
        if not self.connection:
            self.open()
        for _ in range(blocks):
            chance = self.rng.random()
            if chance < 0.2:
                self.rng.choice(faults)()
            elif chance < 0.35:
                self.snapshots()
            else:
                self.block()
        return self.records

    def add(self, kind, payload=b"", symbol="", after=None, **fields):
        self.now += round(SECOND * (self.rng.choice([0.01, 0.07, 0.3]) if after is None else after))
        self.n += 1
        self.records.append(Record(self.now, kind, payload, symbol, self.connection, self.n, **fields))

    def open(self):
        options = self.rng.choice(_OPTIONS) | self.rng.choice(
            [{}, {"symbols": [*self.script.symbols.values()]}]
        )
        self.connection, self.n, self.script.envelope = self.now + SECOND, -1, 0
        self.add("open", json.dumps(options).encode(), after=1)
        self.snapshots()

    def snapshots(self, snapshots=None, kind=None):
        for usual_kind, payload, symbol in snapshots or self.script.snapshots():
            self.add(kind or usual_kind, payload, symbol, ts_sent=self.now)

    def block(self):
        for frame in (*self.script.step(), *self._trades_and_quotes()):
            self.add("frame", frame)

    def _trades_and_quotes(self):
        time = self.script.block.time_ms
        for coin, change in self.script.block.changes.items():
            book, trades = self.script.market.books[coin], change.trades
            if trades and self.script.type == "hyperliquid":
                yield from [hyperliquid.trades_frame(book.instrument, trades)] * 2
                yield hyperliquid.bbo_frame(book, time)
            elif trades and self.script.type == "sodex":
                yield from [sodex.trades_frame(coin, book.instrument, trades)] * 2
                yield sodex.ticker_frame(coin, book, time)
            elif trades and self.script.type == "layerakira":
                yield layerakira.trade_frame(book.instrument, trades[0])
                yield layerakira.bbo_frame(book, time)
        if self.script.type == "layerakira":
            yield from map(
                msgspec.json.encode, self._account.events(self.script.block, self.script.market.books)
            )

    def fault_lost_block(self):
        self.script.step()

    def fault_repeated_block(self):
        for frame in self.script.step() * 2:
            self.add("frame", frame)

    def fault_swapped_blocks(self):
        first, second = self.script.step(), self.script.step()
        for frame in second + first:
            self.add("frame", frame)

    def fault_cut_frame(self):
        for frame in self.script.step():
            self.add("frame", frame[:-7])

    def fault_bad_number(self):
        for frame in self.script.step():
            self.add("frame", frame.replace(b"0.0", b"0-0", 1))

    def fault_late_snapshot(self):
        snapshots = self.script.snapshots()
        self.block()
        self.snapshots(snapshots)

    def fault_lost_record(self):
        self.n += 1

    def fault_repeated_record(self):
        self.records += self.records[-2:]

    def fault_chunks(self):
        for frame in self.script.step():
            self.add("frame", frame[:20], chunks=2)
            self.n -= 1
            if self.rng.random() < 0.8:
                self.add("frame", frame[20:], after=0, chunk=1, chunks=2)

    def fault_silence(self):
        self.records.append(Record(self.now + 1, "silence"))

    def fault_pause(self):
        self.add("tick", after=self.rng.choice([16, 3600]))

    def fault_quiet_market(self):
        for _ in range(7):
            self.add("tick", after=1)
        if self.rng.random() < 0.5:
            self.script.step()
        self.snapshots(kind="snapshot" if self.script.type.startswith("quicknode") else None)
        for _ in range(3):
            self.add("tick", after=1)

    def fault_reconnect(self):
        self.add("close", b"closed: by the venue")
        self.open()

    def fault_producer_killed(self):
        self.open()

    def fault_of_the_venue(self):
        script, market = self.script, self.script.market
        if script.type == "hydromancer-l2" and self.rng.random() < 0.5:
            self.add("frame", hydromancer.resync_frame("ETH", hydromancer.FIRST_EPOCH))
        elif script.type == "hydromancer-l2":
            self.add("close", b"closed: by the venue")
            missed, script.envelope = [json.loads(script.step()[0])["data"] for _ in range(3)], 0
            self.connection, self.n = self.now + SECOND, -1
            self.add("open", after=1)
            for frame in (b'{"type":"reconnected"}', *hydromancer.replay_frames(missed, "1:1", False, 2)):
                self.add("frame", frame)
        elif script.type == "quicknode-l4-updates":
            market.add_listing(f"NEW{len(market.books)}", 4)
        elif script.type == "quicknode-l4-book":
            script.step()
            self.add(
                "frame", quicknode.book_frame(script.block, "BTC", self.rng.choice(["flat", "sideless"]))
            )
        elif script.type == "hyperliquid":
            self.add("reference", json.dumps(hyperliquid.meta(market)).encode(), "meta")
