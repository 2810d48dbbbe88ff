"""The market's fills agree with its books, with each other, and with plain bookkeeping."""

import json
from collections import Counter, defaultdict
from decimal import Decimal
from fractions import Fraction

import msgspec
import pytest

from depthline.simulator import Market, Shape
from depthline.simulator.book import ADD, ASK, BID, REMOVE, UPDATE
from depthline.simulator.layerakira_account import Account

SHAPE = Shape(["ETH"], orders=150, diffs_per_block=60, jumps_per_block=0.1)


@pytest.fixture(scope="module")
def made():
    """The orders that rested at the start, each block's change, and the LayerAkira account's events."""
    market, account, changes, events = Market(4, SHAPE), Account("0x1"), [], []
    book = market.books["ETH"]
    resting = book.orders(BID) + book.orders(ASK)
    for _ in range(1000):
        block = market.step()
        changes += block.changes.values()
        events += json.loads(msgspec.json.encode([*account.events(block, market.books)]), parse_float=Decimal)
    return resting, changes, [event["result"] for event in events]


def is_backstop(fill):
    return bool(fill.liquidation) and fill.liquidation.method == "backstop"


def test_each_update_is_a_fill_of_the_order_with_the_highest_priority(made):
    resting, changes, _ = made
    queue, levels_taken = list(resting), defaultdict(set)
    for change in changes:
        makers = [fill for fill in change.fills if not fill.is_taker and not is_backstop(fill)]
        for diff, following in zip(change.diffs, [*change.diffs[1:], None], strict=True):
            order = diff.order
            if diff.action == ADD:
                queue.insert(0 if diff.before else len(queue), order)
            elif diff.action == REMOVE:
                queue.remove(order)
                assert (diff.status == "filled") == (diff.previous_size == 0)
            elif diff.action == UPDATE:
                side, best = [o for o in queue if o.side == order.side], max if order.side == BID else min
                assert order is best(side, key=lambda other: other.price)
                fill = makers.pop(0)
                assert (fill.order_id, fill.wallet, fill.price) == (order.id, order.wallet, order.price)
                assert fill.size == diff.previous_size - diff.size > 0
                assert diff.size or (following.action, following.order) == (REMOVE, order)
                levels_taken[change.seq, fill.tx_index].add(fill.price)
        assert makers == []
    assert max(map(len, levels_taken.values())) >= 3


def test_a_trade_is_two_fills_and_dust_is_one(made):
    for change in made[1]:
        sides = defaultdict(list)
        for fill in change.fills:
            sides[fill.tid].append((fill.wallet, fill.side, fill.price, fill.size, fill.is_taker))
        assert all(is_taker for *_, is_taker in sides.pop(0, ()))
        assert sides == {
            t.tid: [
                (t.buyer, BID, t.price, t.size, t.side == BID),
                (t.seller, ASK, t.price, t.size, t.side == ASK),
            ]
            for t in change.trades
        }
        assert all(trade.buyer != trade.seller for trade in change.trades)


def test_positions_and_profits_follow_from_the_fills(made):
    positions, entries, seen = Counter(), {}, set()
    for change in made[1]:
        for fill in change.fills:
            seen |= {fill.direction(change.instrument), "rebate" if fill.fee < 0 else "fee"}
            if not fill.tid:
                continue
            before, lots = positions[fill.wallet], fill.size if fill.side == BID else -fill.size
            after = positions[fill.wallet] = before + lots
            entry, closed = entries.get(fill.wallet, 0), min(abs(before), fill.size) * (before * lots < 0)
            profit = closed * (fill.price - entry) * (1 if before > 0 else -1)
            assert fill.start_position == before and abs(fill.closed_pnl - profit) < 20  # of rounding
            if before * after <= 0:
                entries[fill.wallet] = fill.price
            elif not closed:
                entries[fill.wallet] = Fraction(entry * before + fill.price * lots, after)
            if fill.liquidation and fill.liquidation.wallet == fill.wallet:
                seen.add(fill.liquidation.method)
                assert closed == fill.size and fill.is_taker != is_backstop(fill)
    directions = {"Open Long", "Open Short", "Close Long", "Close Short", "Long > Short", "Short > Long"}
    assert seen == directions | {"Spot Dust Conversion", "market", "backstop", "rebate", "fee"}


def test_a_layerakira_order_keeps_its_hash_and_its_totals(made):
    lives = defaultdict(list)
    for event in made[2]:
        lives[event.get("hash") or event.get("order_hash") or event.get("entity_hash")].append(event)
    assert all("cancel_ticker_hash" in event for event in lives.pop(None))
    endings = set()
    for events in lives.values():
        assert events[0]["status"] in ("ACC", "NOT_PROCESSED")
        totals, unsettled, ending = [0, 0], [], None
        for event in events:
            status = event.get("status")
            amounts = [Decimal(event.get(f"fill_{unit}_qty", 0)) for unit in ("base", "quote")]
            if status in ("PARTIALLY_FILLED", "FILLED"):
                assert ending is None and amounts[1] == amounts[0] * Decimal(event["fill_price"]) > 0
                totals = [total + amount for total, amount in zip(totals, amounts, strict=True)]
                unsettled.append(amounts)
            elif status == "FAILED_ROLLUP":
                assert amounts == unsettled.pop(0)
                endings.add(status)
            elif "tx_hash" in event:
                unsettled.pop(0)
                endings.add("settled")
            if "acc_base_qty" in event:
                assert [Decimal(event["acc_base_qty"]), Decimal(event["acc_quote_qty"])] == totals
            if status in ("FILLED", "CANCELLED", "EXPIRED", "OK", "CLOSED", "NOT_PROCESSED"):
                assert ending is None
                endings.add(ending := status)
    assert len(endings) == 8
