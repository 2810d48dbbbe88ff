"""The ladder and the orders, against plain lists."""

import sys
import tracemalloc
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from depthline.kafka import topics
from depthline.processors.books import rows
from depthline.processors.books.ladder import Ladder
from depthline.processors.books.orders import Contradiction, Orders
from depthline.processors.books.reconcile import reconcile
from depthline.records import avro, wire
from tests.processors.frames import NEW, order_diff, sodex_frame, updates_frame
from tests.processors.rig import Rig

USER, PLACE, ONE = rows.USERS["0xa"], rows.BIDS["100"], rows.SIZES["1"]
NUMBERS = st.integers(1, 10**38 - 1).map(lambda units: f"{units // 10**18}.{units % 10**18:018}")


def queue_of(orders):
    return sorted(orders.resting, key=orders.priority)


@given(st.lists(st.dictionaries(st.tuples(st.booleans(), st.integers(1, 300)), st.integers(0, 2))))
def test_a_ladder_knows_its_best_levels_and_reports_only_real_changes(batches):
    ladder, model = Ladder(), {}

    def place(is_ask, price):
        return (rows.ASKS if is_ask else rows.BIDS)[str(price)]

    for batch in batches:
        ladder.changes = {place(*key): rows.SIZES[size] + wire.NULL for key, size in batch.items()}
        assert len(ladder.settle()) == sum(model.get(key, 0) != size for key, size in batch.items())
        model = {key: size for key, size in (model | batch).items() if size}
        bids = sorted((key for key in model if not key[0]), reverse=True)
        asks = sorted(key for key in model if key[0])
        assert ladder.best() == tuple(place(*side[0]) if side else None for side in (bids, asks))
        assert ladder.level_rows() == [
            place(*key) + rows.SIZES[model[key]] + wire.NULL for key in bids + asks
        ]


def test_churn_below_the_top_does_not_grow_the_heaps():
    ladder = Ladder({rows.BIDS["1000000"]: ONE + wire.NULL})
    for price in range(1, 20_000):
        for size in (ONE, rows.ZERO):
            ladder.changes = {rows.BIDS[price]: size + wire.NULL}
            ladder.settle()
            ladder.best()
    assert len(ladder._bids) < 300


@given(NUMBERS | st.text("0123456789.eE-_ ²٣", max_size=22) | st.integers() | st.booleans() | st.none())
def test_the_quick_way_to_a_number_agrees_with_the_careful_one(value):
    def outcome(encode):
        try:
            return encode(value)
        except ValueError as error:
            return str(error)

    assert outcome(rows.Numbers().__getitem__) == outcome(rows.number)


def test_the_memory_of_numbers_is_bounded():
    numbers = rows.Numbers(wire.NULL)
    assert all(numbers[str(n)] == wire.decimal(n * 10**18) + wire.NULL for n in range(100_000))
    assert len(numbers) < 40_000


@given(price=NUMBERS, size=NUMBERS, order_id=st.integers(0, 2**64 - 1))
def test_joined_fragments_are_the_bytes_that_fastavro_writes(price, size, order_id):
    rig = Rig("quicknode-l4-updates")
    rig.frame(updates_frame(1, order_diff(NEW, order_id, price, size), snapshot=True))
    (row,) = rig.reader.orders["BTC"].values()
    assert (row["price"], row["size"], row["order_id"] % 2**64) == (Decimal(price), Decimal(size), order_id)
    for topic, _, body in rig.bodies:
        assert avro.current(topic).write(avro.current(topic).read(body)) == body


@given(st.lists(st.one_of(st.none(), st.integers(0, 3), st.just("remove")), max_size=120))
def test_orders_that_jump_the_queue_keep_their_places_even_when_the_room_runs_out(actions):
    orders, model = Orders(), []
    for order_id, action in enumerate(actions):
        if action == "remove":
            if model:
                orders.remove(model.pop(len(model) // 2))
        elif action is None or action >= len(model):
            orders.add(order_id, USER, PLACE, ONE)
            model.append(order_id)
        else:
            orders.add(order_id, USER, PLACE, ONE, before=model[action])
            model.insert(action, order_id)
        assert queue_of(orders) == model
        assert len({orders.priority(key) for key in model}) == len(model)
    assert orders.room.keys() <= set(model)


def test_an_order_with_nothing_left_is_no_level():
    orders = Orders()
    orders.add(1, USER, PLACE, ONE)
    orders.settle()
    orders.resize(1, rows.ZERO)
    assert (orders.settle(), orders.best()) == ([PLACE + rows.ZERO + rows.COUNTS[0]], (None, None))
    orders.remove(1)
    assert orders.settle() == []


def test_a_hundred_orders_can_jump_ahead_of_one():
    orders = Orders()
    orders.add(0, USER, PLACE, ONE)
    for order_id in range(1, 101):
        orders.add(order_id, USER, PLACE, ONE, before=0)
    assert queue_of(orders) == [*range(1, 101), 0]


@given(st.lists(st.lists(st.integers(0, 40), unique=True), min_size=2, max_size=6))
def test_a_snapshot_becomes_the_fewest_rows_that_give_its_queue(snapshots):
    orders, before = Orders(), []
    for queue in snapshots:
        orders.rows, room = [], min(orders.room.values(), default=2**20)
        reconcile(orders, [(order_id, USER, PLACE, ONE, wire.NULL) for order_id in queue])
        assert queue_of(orders) == queue
        if room >= 2 ** len(queue):
            assert len(orders.rows) == len({*before, *queue}) - _longest_common(before, queue)
        before = queue


@pytest.mark.parametrize(
    "change",
    [
        lambda orders: orders.add(1, USER, PLACE, ONE),
        lambda orders: orders.add(2, USER, PLACE, ONE, before=9),
        lambda orders: orders.add(2, USER, rows.BIDS["99"], ONE, before=1),
        lambda orders: orders.remove(2),
        lambda orders: orders.resize(2, ONE),
        lambda orders: orders.resize(1, ONE, was=rows.SIZES["2"]),
        lambda orders: orders.resize(1, ONE, at=rows.ASKS["100"]),
    ],
)
def test_a_change_that_cannot_be_true_is_a_contradiction(change):
    orders = Orders()
    orders.add(1, USER, PLACE, ONE)
    with pytest.raises(Contradiction):
        change(orders)


def test_an_update_runs_the_same_code_on_a_book_of_100_levels_and_of_50_000():
    """Counted in bytecode instructions and in memory touched, since a timed test would be flaky."""

    def work(depth):
        rig = Rig("sodex", quiet_check_seconds=0)
        rig.frame(sodex_frame("snapshot", 0, [[str(100_000 - step), "1"] for step in range(depth)]))
        steps = 0

        def count(frame, event, _):
            nonlocal steps
            frame.f_trace_opcodes = True
            steps += 1
            return count

        rig.process = lambda record: (rig.stream.process(record), rig.stream.take())
        tracemalloc.start()
        sys.settrace(count)
        for last in range(1, 200):
            rig.frame(sodex_frame("update", last, [["100000", str(last % 2)], ["99950", str(last)]]))
        sys.settrace(None)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert rig.stream.books.by_symbol["BTC-USD"].position == 199
        return steps, peak

    (few_steps, _), (many_steps, peak) = work(100), work(50_000)
    assert many_steps < few_steps * 1.2
    assert peak < 200_000  # a copy of one side's keys alone would be 400 KB


def test_a_snapshot_larger_than_a_kafka_message_comes_in_parts():
    rig = Rig("quicknode-l4-updates")
    diffs = [order_diff(NEW, order_id, str(1 + order_id % 500)) for order_id in range(20_000)]
    parts = rig.frame(updates_frame(1, *diffs, snapshot=True))[topics.ORDER_DIFFS]
    assert len(parts) > 2 and {part["seq"] for part in parts} == {1}
    assert max(len(body) for _, _, body in rig.bodies) < 600_000
    assert len(rig.reader.orders["BTC"]) == 20_000


def _longest_common(first, second):
    lengths = [0] * (len(second) + 1)
    for item in first:
        previous = lengths[:]
        for index, other in enumerate(second, 1):
            lengths[index] = (
                previous[index - 1] + 1 if item == other else max(previous[index], lengths[index - 1])
            )
    return lengths[-1]
