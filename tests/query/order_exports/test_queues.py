"""The cases of the join and of snapshots that a simulated market seldom makes."""

from hypothesis import given
from hypothesis import strategies as st

from depthline.query.exports.order_queues import Order, Queues
from tests.query.order_exports.markets import Market, report_fills
from tests.query.order_exports.reader import Row, queue_at
from tests.query.order_exports.test_dbn import read
from tests.sql.market import SECOND, at
from tests.sql.recording import Recording, load

ORDERS = st.builds(
    Order, st.integers(1, 8), st.just("ask"), st.integers(1, 2), st.integers(0, 3), st.integers(0, 10**6)
)
SNAPSHOTS = st.lists(ORDERS, unique_by=(lambda order: order.order_id, lambda order: order.priority))


@given(st.lists(SNAPSHOTS, max_size=4))
def test_any_snapshot_can_follow_any_other(snapshots):
    queues, rows = Queues(), []
    for snapshot in snapshots:
        for event in queues.replace(snapshot):
            rows.append(
                Row(0, 0, event.action[0].upper(), event.side, event.price, event.size, event.order_id)
            )
        ranked = sorted(snapshot, key=lambda order: (order.price, order.priority))
        assert queue_at(rows, 0) == [(o.side, o.price, o.order_id, o.size) for o in ranked if o.size]
        assert not list(queues.replace(order._replace(priority=order.priority - 9) for order in snapshot))


def test_heights_part_the_blocks_of_one_millisecond(export, client, tmp_path):
    market = Market()
    order = market.add("bid", 99, 6)
    for second in (2.0001, 2.0002, 2.0003):
        market.fill(order, 1)
        market.end_block(second)
    book = Recording("twins", market.blocks)
    book.open(1)
    book.snapshot((min(book.blocks) - at(0)) / SECOND)  # the first of them
    book.follow(3)
    report_fills(book, market, seconds=(1, 2))
    heights = {block.ts: height for height, block in enumerate(market.blocks, 1)}
    for message in book.messages["order-diffs"]:
        message["height"] = heights[message["ts_event"]]
    for message in book.messages["executions"]:
        message["height"] = message["trade_id"]
    load(client, book)

    assert export("dbn", "twins", tmp_path / "a.dbn", "--lot", "0.001", "--to", at(3))[1] == []
    assert [(row.action, row.size) for row in read(tmp_path / "a.dbn")[2:]] == [
        ("T", 1), ("F", 1), ("M", 4), ("T", 1), ("F", 1), ("M", 3),
    ]  # fmt: skip
