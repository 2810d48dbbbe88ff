"""Every pipeline test trusts `Venues.truth`, so it is checked against a plain list of orders."""

from itertools import groupby

import pytest

from depthline.runtime.errors import DepthlineError
from depthline.simulator import Shape, TrueBook, TrueLevel, TrueOrder, TrueTop, Venues
from depthline.simulator.book import ADD, ASK, BID, UPDATE

ORDERS = "quicknode-l4-updates"


class NaiveBook:
    def __init__(self, book):
        self.instrument = book.instrument
        self.queue = book.orders(BID) + book.orders(ASK)
        self.sizes = {order.id: order.size for order in self.queue}

    def apply(self, diff):
        ids = [order.id for order in self.queue]
        self.sizes[diff.order.id] = diff.size
        if diff.action == ADD:
            self.queue.insert(ids.index(diff.before) if diff.before else len(ids), diff.order)
        elif diff.action != UPDATE:
            del self.queue[ids.index(diff.order.id)]

    def read(self):
        levels, orders = ([], []), ([], [])
        ranked = sorted(self.queue, key=lambda order: order.price * (-1 if order.side == BID else 1))
        for side in (BID, ASK):
            for ticks, queue in groupby((o for o in ranked if o.side == side), lambda order: order.price):
                here = [
                    TrueOrder(o.id, *self.instrument.decimals(ticks, self.sizes[o.id]), o.wallet.lower(), n)
                    for n, o in enumerate(queue, 1)
                ]
                orders[side].extend(here)
                levels[side].append(TrueLevel(here[0].price, sum(o.size for o in here), len(here)))
        return TrueBook(*levels, *orders)


@pytest.fixture(scope="module")
def replayed():
    """Venues that have made 12,000 changes, and the naive book after every tenth block."""
    venues = Venues(5, Shape(["ETH"], orders=150, diffs_per_block=40, jumps_per_block=0.3))
    naive = NaiveBook(venues.market.books["ETH"])
    samples = []
    for number in range(300):
        block = venues.step()
        for change in block.changes.values():
            for diff in change.diffs:
                naive.apply(diff)
        if number % 10 == 9:
            samples.append((block, venues.market.books["ETH"].update_id, naive.read()))
    return venues, samples


def test_the_truth_at_a_height_or_time_equals_a_naive_replay(replayed):
    venues, samples = replayed
    for block, _, book in samples + samples[::-1]:
        assert venues.truth(ORDERS, "ETH", height=block.height) == book
        assert venues.truth(ORDERS, "ETH", ts_event=block.time_ms * 10**6) == book
        assert venues.true_top(ORDERS, "ETH", height=block.height) == TrueTop(book.bids[0], book.asks[0])
    assert venues.truth(ORDERS, "ETH") == samples[-1][2]


def test_feeds_with_update_ids_see_the_same_levels_to_their_depth(replayed):
    venues, samples = replayed
    for _, update_id, book in samples:
        assert venues.truth("layerakira", "ETH/USDC", height=update_id) == (book.bids, book.asks, [], [])
        assert venues.truth("sodex", "ETH-USD", height=update_id, depth=5).bids == book.bids[:5]


def test_the_router_book_is_a_tick_wider(replayed):
    venues, _ = replayed
    inner, outer = (venues.true_top("layerakira", symbol) for symbol in ("ETH/USDC", "ETH/USDC:router"))
    assert str(inner.bid.price - outer.bid.price) == str(outer.ask.price - inner.ask.price) == "0.1"


def test_without_history_only_the_present_is_known():
    without_history, with_history = Venues(2, history=False), Venues(2)
    for _ in range(5):
        without_history.step()
        block = with_history.step()

    assert without_history.truth(ORDERS, "BTC") == with_history.truth(ORDERS, "BTC")
    with pytest.raises(DepthlineError, match="knows heights"):
        without_history.truth(ORDERS, "BTC", height=block.height - 1)
