"""cryptofeed's Binance handler with BookKafka. Given its symbols and snapshot, it calls no exchange.

Arguments: the broker, a topic key, and a file of JSON lines: the snapshot, then the updates.
"""

import asyncio
import sys
import time
from pathlib import Path

import uvloop
from cryptofeed.backends.kafka import BookKafka
from cryptofeed.defines import BINANCE, L2_BOOK, SPOT
from cryptofeed.exchanges import Binance
from cryptofeed.symbols import Symbols


async def run(broker, key, path):
    snapshot, *updates = Path(path).read_text().splitlines()
    Symbols.set(BINANCE, {"BTC-USDT": "BTCUSDT"}, {"instrument_type": {"BTC-USDT": SPOT}})
    backend = BookKafka(key=key, bootstrap_servers=broker, overflow="block", acks="all")
    feed = Binance(symbols=["BTC-USDT"], channels=[L2_BOOK], callbacks={L2_BOOK: backend})

    async def give_snapshot(*_, **__):
        return snapshot

    feed.http_conn = type("Offline", (), {"read": give_snapshot})()

    async def handle(texts):
        for number, text in enumerate(texts):
            await feed.message_handler(text, None, time.time())
            if number % 100 == 0:
                await asyncio.sleep(0)  # as reading a socket would

    async def written(count):
        while backend.stats.written < count or backend.stats.qsize:
            await asyncio.sleep(0.01)

    async with asyncio.TaskGroup() as group:
        backend.start_writer(group, "kafka")
        await handle(updates[:1])
        await written(2)
        started = time.process_time()
        await handle(updates[1:])
        await written(len(updates))
        await backend.stop()
    stats = backend.stats
    assert stats.written > len(updates) and not stats.dropped_failed and not stats.dropped_overflow, stats
    return time.process_time() - started


print("ready", flush=True)
for _ in sys.stdin:
    print(uvloop.run(run(*sys.argv[1:])), flush=True)
