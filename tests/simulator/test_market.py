from collections import Counter

import msgspec
import pytest

from depthline.runtime.errors import DepthlineError
from depthline.simulator import ALL_OF_HYPERLIQUID, Market, Shape
from depthline.simulator.book import ADD, ASK, BID, REMOVE, UPDATE


def blocks(seed, count=200):
    market = Market(seed)
    return [msgspec.json.encode(market.step(), enc_hook=list) for _ in range(count)]


def test_a_seed_always_gives_the_same_blocks():
    assert blocks(7) == blocks(7) != blocks(8)


@pytest.mark.parametrize("shape", [Shape(), Shape(orders=1, diffs_per_block=100, jumps_per_block=0.5)])
@pytest.mark.parametrize("seed", range(3))
def test_no_book_is_ever_crossed(seed, shape):
    market = Market(seed, shape)
    for _ in range(400):
        market.step()
        for book in market.books.values():
            bids, asks = book.levels(1)
            assert not (bids and asks) or bids[0][0] < asks[0][0]


def test_level_changes_rebuild_the_book_and_update_ids_are_contiguous():
    market = Market(3, Shape(["BTC"], orders=200))
    book = market.books["BTC"]
    sides = [{price: (size, orders) for price, size, orders in side} for side in book.levels()]
    last_id = book.update_id
    for _ in range(300):
        for change in market.step().changes.values():
            assert change.first_id == last_id + 1
            last_id = change.last_id
            for side, levels in zip(sides, change.levels, strict=True):
                side.update({price: (size, orders) for price, size, orders in levels})

    for side, true_levels in zip(sides, book.levels(), strict=True):
        assert {(price, *rest) for price, rest in side.items() if rest[0]} == set(true_levels)


def test_the_large_shape_has_the_load_of_hyperliquid():
    market = Market(1, ALL_OF_HYPERLIQUID)
    start = market.time_ms
    made = [
        [diff.action for change in market.step().changes.values() for diff in change.diffs]
        for _ in range(148)
    ]
    actions = Counter(action for block in made for action in block)
    orders = {symbol: len(book.orders(BID) + book.orders(ASK)) for symbol, book in market.books.items()}

    assert market.time_ms - start == 10_000
    assert actions.total() / 10 == pytest.approx(6_500, rel=0.1)
    assert 600 < max(map(len, made)) < 2_000
    assert actions[ADD] / actions.total() == pytest.approx(0.49, abs=0.02)
    assert actions[REMOVE] / actions.total() == pytest.approx(0.50, abs=0.02)
    assert actions[UPDATE] / actions.total() == pytest.approx(0.01, abs=0.005)
    assert sum(orders.values()) == pytest.approx(250_000, rel=0.02)
    assert orders["BTC"] == pytest.approx(51_351, rel=0.2)
    assert orders["BTC"] / sum(map(len, market.books["BTC"].levels())) == pytest.approx(2.4, rel=0.15)


@pytest.mark.parametrize(
    "shape", [{"symbols": 0}, {"symbols": ["A", "A"]}, {"orders": 0}, {"diffs_per_block": float("nan")}]
)
def test_an_invalid_shape_is_rejected(shape):
    with pytest.raises(DepthlineError, match="a simulated market needs"):
        Shape(**shape)
