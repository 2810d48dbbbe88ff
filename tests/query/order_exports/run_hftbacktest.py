"""Runs in hftbacktest's own environment. Arguments: a file, and a JSON list of steps.

A step is [time, the price of a bid to place or null]. The output is the file's rows, and after each step the
book's levels and the state of the bids.
"""

import json
import sys

import hftbacktest as hft
import numpy as np
from hftbacktest import order
from hftbacktest.data import validate_event_order

TICK = 0.5
ACTIONS = {
    hft.DEPTH_CLEAR_EVENT: "R",
    hft.ADD_ORDER_EVENT: "A",
    hft.MODIFY_ORDER_EVENT: "M",
    hft.CANCEL_ORDER_EVENT: "C",
    hft.TRADE_EVENT: "T",
    hft.FILL_EVENT: "F",
}
STATES = {order.NONE: "sent", order.NEW: "resting", order.FILLED: "filled", order.EXPIRED: "expired"}


def rows(path):
    data = np.load(path)["data"]
    assert data.dtype == hft.event_dtype
    validate_event_order(data)
    for ev, exch_ts, local_ts, price, size, order_id, _, _ in data.tolist():
        side = "bid" if ev & hft.BUY_EVENT else "ask" if ev & hft.SELL_EVENT else ""
        yield local_ts, exch_ts, ACTIONS[ev & 0xFF], side, str(price), str(size), order_id


def run(path, steps):
    asset = hft.BacktestAsset().data([path]).l3_fifo_queue_model().no_partial_fill_exchange()
    backtest = hft.HashMapMarketDepthBacktest(
        [asset.constant_order_latency(1, 1).tick_size(TICK).lot_size(0.001)]
    )
    backtest.elapse(0)
    placed = 0
    for ts, price in steps:
        assert backtest.elapse(ts - backtest.current_timestamp) == 0
        if price:
            placed += 1
            assert backtest.submit_buy_order(0, placed, price, 1.0, hft.GTX, hft.LIMIT, False) == 0
        depth, bids = backtest.depth(0), [backtest.orders(0).get(n + 1) for n in range(placed)]
        yield {
            "best": [None if np.isnan(best) else best for best in (depth.best_bid, depth.best_ask)],
            "levels": [
                [side, tick * TICK, round(size_at(tick), 6)]
                for side, size_at in (("bid", depth.bid_qty_at_tick), ("ask", depth.ask_qty_at_tick))
                for tick in range(180, 220)
                if size_at(tick)
            ],
            "bids": [[STATES[bid.status], int(bid.exch_timestamp)] for bid in bids],
        }


if __name__ == "__main__":
    path, steps = sys.argv[1:]
    print(json.dumps({"rows": list(rows(path)), "steps": list(run(path, json.loads(steps)))}))
