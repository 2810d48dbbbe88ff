"""Six minutes of one market on three feeds, with every kind of outage."""

import random
from fractions import Fraction
from functools import cache

from tests.sql.account import Account
from tests.sql.market import SECOND, WALLETS, Block, at, blocks, levels
from tests.sql.recording import Recording

BLOCKS = blocks(1, 360, quiet=(100, 135))
START, END = at(-3.25), at(351.5)
"""A window around everything, with edges that are on no step."""
RESYNC = 218
"""The book is spoiled and replaced in one record, so its status never changes."""


def _spans(*seconds):
    return [(at(first), at(last)) for first, last in seconds]


@cache
def troubled():
    """An order-level feed."""
    with_pause = [block._replace(ts=block.ts + 22 * SECOND * (block.ts > at(289))) for block in BLOCKS]
    book = Recording("hl", with_pause)
    book.open(0)
    book.stop(0, "syncing", "connected")
    book.snapshot(1)
    book.follow(49.5)
    book.stop(50, "down", "closed: code 1006")
    book.open(55)
    book.stop(55, "syncing", "connected")
    book.snapshot(58.5)
    book.follow(160)  # quiet across midnight, with only heartbeats; then the collector dies
    book.open(200)
    book.snapshot(200)
    book.follow(215)
    book.snapshot(RESYNC)
    book.follow(229.9)
    book.stop(230, "crossed", "crossed: the best bid is at or above the best ask")
    book.snapshot(233)
    book.follow(260)
    book.follow(263)
    book.lose(260, 263)
    book.snapshot(263.001)
    book.follow(290)
    book.pause(310)
    book.follow(329.9)
    book.stop(330, "down", "closed: stopped")
    book.live = _spans((1, 50), (58.5, 175), (200, 230), (233, 260 + 1e-9), (263.001, 305), (310, 330))
    book.report_trades("live", *range(0, 50, 4), leg="qn")
    book.report_trades("down", 50, leg="qn")
    book.report_trades("live", *range(41, 166, 4), leg="hydro")
    book.report_trades("refused", 200, 204, 208, leg="qn")
    book.report_trades("live", *range(212, 330, 4), leg="qn")
    book.report_trades("down", 330, leg="qn")
    book.collected = _spans((0, 165), (212, 330))
    _trade(book)
    _execute(book)
    _publish_statistics(book)
    return book


@cache
def second_feed():
    """The same market by levels, later, with an outage of its own and one block that it has wrong."""
    wrong = next(block for block in BLOCKS if block.ts > at(20))
    doubled = {key: order._replace(size=order.size * 2) for key, order in wrong.orders.items()}
    seen = [Block(block.ts, [], doubled) if block is wrong else block for block in BLOCKS]
    book = Recording("hl2", seen, by_order=False, delay=0.25)
    book.depth_limit = 4
    book.open(5)
    book.snapshot(5)
    book.follow(69.9)
    book.stop(70, "syncing", "gap: update 7 follows 5")
    book.snapshot(80)
    book.follow(280)
    book.live = book.collected = _spans((5, 70), (80, 295))
    return book


@cache
def other_venue():
    elsewhere = blocks(2, 360, centre=Fraction(63000))
    book = Recording("akira", elsewhere, symbol="BTC/USDC", venue="layerakira", by_order=False)
    book.open(10)
    book.snapshot(10)
    book.follow(139.9)
    book.stop(140, "down", "closed: code 1001")
    book.open(150)
    book.snapshot(150)
    book.follow(300)
    book.live = book.collected = _spans((10, 140), (150, 315))
    _trade(book)
    book.messages["fills"] = own_account().events
    return book


@cache
def own_account():
    """Orders in two pairs on the feed akira, whose private stream is down from 140 s to 150 s."""
    account = Account("akira")
    account.connect(at(0))
    account.trade_at_random(at(1), at(140))
    account.disconnect(at(140))
    account.trade_at_random(at(140), at(150))
    account.connect(at(150))
    account.trade_at_random(at(150), at(330))
    return account


def leg_arrivals():
    """Five blocks of a merged feed, of which the last came on one leg alone."""
    delays_ms = [
        {"qn": 0, "hydro": 30},
        {"qn": 0, "hydro": 40},
        {"qn": 0, "hydro": 50},
        {"qn": 10, "hydro": 0},
        {"qn": 0},
    ]
    return [
        {"feed": "hl", "venue": "hyperliquid", "leg": leg, "stream": 0, "height": height}
        | {"ts_recv": at(height) + ms * 10**6, "is_first": ms == 0}
        for height, by_leg in enumerate(delays_ms, 1)
        for leg, ms in by_leg.items()
    ]


def _trade(book):
    """Trades at the touch, in outages too, though none from 165 s to 200 s."""
    draw = random.Random(book.feed)
    for trade_id, (ts, block) in enumerate(book.blocks.items()):
        if draw.random() < 0.4 and at(0) < ts < at(330) and not at(165) < ts < at(200):
            side = draw.choice(["buy", "sell"])
            price = levels(block.orders, "ask" if side == "buy" else "bid")[0][0]
            size = Fraction(draw.randrange(1, 13 * 10**18), 10**18)
            # One in ten is sent late, as a venue does on connecting.
            late = 12 * SECOND if trade_id % 10 == 0 else 1000
            book.send(
                "trades", ts + late, ts_event=block.ts, trade_id=trade_id, side=side, price=price, size=size
            )


def _execute(book):
    """Gives each trade its wallets and their executions. Some are liquidations, and a wallet may be both."""
    draw = random.Random("wallets")
    for trade in book.messages["trades"]:
        trade |= {"buyer": draw.choice(WALLETS), "seller": draw.choice(WALLETS)}
        match = {key: trade[key] for key in ("ts_event", "trade_id", "price", "size")}
        for side, user in (("buy", trade["buyer"]), ("sell", trade["seller"])):
            is_taker = side == trade["side"]
            own = match | {"user": user, "side": side, "order_id": draw.getrandbits(40)}
            fee = Fraction(draw.randrange(1, 10**8), 10**6 if is_taker else -(10**7))
            paid = {"fee": fee, "fee_token": "USDC", "closed_pnl": Fraction(draw.randint(-99, 99))}
            book.send("executions", trade["ts_recv"], **own, **paid, is_taker=is_taker)
            if is_taker and trade["trade_id"] % 25 == 0:
                book.send("liquidations", trade["ts_recv"], **own, method="market", mark_price=trade["price"])
    dust = {"ts_event": at(120), "trade_id": None, "size": Fraction(1, 10**6), "fee": Fraction(0)}
    book.messages["executions"].append(book.messages["executions"][-1] | dust | {"ts_recv": at(120.1)})


def _publish_statistics(book):
    """A ticker every 10 s that the book is live, and the funding of midnight."""
    rate = Fraction(-125, 10**7)
    for second in range(2, 330, 10):
        if mid := book.mid(at(second)):
            prices = {"mark_price": mid + 1, "index_price": mid - 2, "mid_price": mid}
            interest = {"open_interest": Fraction(30_000 + second, 8), "funding_rate": rate}
            book.send("derivative-ticker", at(second), ts_event=None, **prices, **interest)
    book.send("funding", at(125), ts_event=at(120), funding_rate=rate, premium=Fraction(-3, 10**4))
