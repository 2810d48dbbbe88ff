"""Whatever the network does to frames, a live book is the true book."""

from collections import deque

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from depthline.kafka import topics
from depthline.protos import orderbook_pb2 as proto
from tests.processors.scripts import FEED_TYPES, NUMBERED, Script

MISHAPS = st.lists(
    st.sampled_from(["deliver"] * 6 + ["drop", "repeat", "delay", "ask", "answer", "answer"]),
    min_size=20,
    max_size=60,
)


@pytest.mark.parametrize("feed_type", FEED_TYPES)
def test_an_undisturbed_feed_is_live_and_right_after_every_block(feed_type):
    script = Script(feed_type, jumps=0.1)
    rig = script.rig()
    for _ in range(400):
        for frame in script.step():
            rig.frame(frame)
        script.check_current(rig)
    assert not rig.notes
    assert not rig.sent(topics.CONTROL)


@pytest.mark.parametrize("feed_type", [*NUMBERED, "hyperliquid"])
@settings(max_examples=30)
@given(seed=st.integers(0, 1000), mishaps=MISHAPS)
def test_dropped_repeated_and_reordered_frames_never_leave_a_wrong_book_live(feed_type, seed, mishaps):
    script = Script(feed_type, seed)
    rig = script.rig()
    delayed, replies = deque(), deque()
    for mishap in mishaps:
        frames = script.step()
        if mishap == "delay":
            delayed += frames
            continue
        for frame in frames * {"drop": 0, "repeat": 2}.get(mishap, 1) + list(delayed):
            rig.frame(frame)
            script.check(rig)
        delayed.clear()
        if mishap == "ask":
            replies.append((script.snapshots(), rig.now + 1))
        elif mishap == "answer" and replies:
            snapshots, ts_sent = replies.popleft()
            script.give(rig, snapshots, ts_sent=ts_sent)
            script.check(rig)
    script.give(rig, script.snapshots())
    script.check_current(rig)


@pytest.mark.parametrize("feed_type", NUMBERED)
def test_repeats_alone_cause_no_gap(feed_type):
    script = Script(feed_type)
    rig = script.rig()
    for _ in range(50):
        for frame in script.step() * 2:
            rig.frame(frame)
    script.check_current(rig)
    assert {note[:2] for note in rig.notes} == {("skipped", "old update")}


@settings(max_examples=40)
@given(seed=st.integers(0, 1000), mishaps=MISHAPS)
def test_an_order_level_book_is_spoiled_exactly_when_a_naive_one_is_contradicted(seed, mishaps):
    script = Script("quicknode-l4-updates", seed)
    rig = script.rig()
    model, height, last_frame, delayed = {}, 0, b"", []

    def deliver(frame):
        nonlocal height, last_frame
        message = proto.L4BookUpdatesUpdate.FromString(frame)
        if message.height < height if message.snapshot else frame == last_frame:
            rig.frame(frame)
            return
        last_frame = frame
        if message.snapshot:
            model.update({coin: {} for coin in script.symbols})
        elif message.height < height:
            model.clear()
        height = message.height
        for diff in message.diffs:
            orders = model.get(diff.coin)
            if orders is not None and (diff.oid in orders) == (
                diff.diff_type == proto.L4_ORDER_DIFF_TYPE_NEW
            ):
                del model[diff.coin]
            elif orders is not None and diff.diff_type == proto.L4_ORDER_DIFF_TYPE_REMOVE:
                del orders[diff.oid]
            elif orders is not None:
                orders[diff.oid] = diff.side, float(diff.px), float(diff.sz)
        for coin, orders in list(model.items()):
            bids, asks = ([px for its, px, _ in orders.values() if its == side] for side in "BA")
            if bids and asks and max(bids) >= min(asks):
                del model[coin]
        rig.frame(frame)
        for coin in script.symbols:
            assert (rig.status(coin) == "live") == (coin in model)
            ours = {key: float(row["size"]) for key, row in rig.reader.orders[coin].items()}
            assert ours == {key: size for key, (_, _, size) in model.get(coin, {}).items()}

    deliver(script.snapshots()[0][1])
    for mishap in mishaps:
        frames = script.step()
        if mishap == "delay":
            delayed += frames
            continue
        for frame in frames * {"drop": 0, "repeat": 2}.get(mishap, 1) + delayed:
            deliver(frame)
        delayed = []
        if mishap == "answer":
            deliver(script.snapshots()[0][1])
