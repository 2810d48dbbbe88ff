"""Past a stated limit there is a refusal that names it, and state never grows without bound."""

import pytest
import zstandard

from depthline.config import limits
from depthline.kafka import topics
from depthline.processors.checkpoint import codec
from depthline.simulator.venue import zstd_bomb
from tests.processors import frames
from tests.processors.rig import Rig


def cause(given):
    (letter,) = given[topics.DEAD_LETTERS]
    return letter["cause"]


@pytest.mark.parametrize(
    ("price", "limit"), [("1." + "0" * 18 + "1", "limit of 18 decimals"), ("1" * 21, "limit of 20 digits")]
)
def test_a_number_that_does_not_fit_is_refused_not_rounded(price, limit):
    rig = frames.live_sodex()
    assert limit in cause(rig.frame(frames.sodex_frame("update", 6, [[price, "1"]])))
    assert rig.status("BTC-USD") == "syncing"


def test_a_reply_that_inflates_past_the_limit_is_refused_and_spoils_nothing():
    rig = frames.live_hydromancer("BTC")
    bomb = zstd_bomb(4 * limits.DECOMPRESSED_BYTES)
    counted = (1).to_bytes(4, "little") + len(bomb).to_bytes(4, "little") + bomb
    for payload in (bomb, counted):
        assert "limit of 256 MiB" in cause(rig.record("snapshot", payload))
    assert rig.status("BTC") == "live"
    assert not rig.record("snapshot", zstandard.compress(frames.hydromancer_book("BTC", 6)))[
        topics.DEAD_LETTERS
    ]


def test_one_book_too_many_is_refused_and_the_others_carry_on():
    rig = Rig("quicknode-l4-updates")
    diffs = [frames.order_diff(frames.NEW, 1, coin=f"C{n}") for n in range(limits.BOOKS_PER_STREAM + 1)]
    rig.reader.check_agreement = len
    assert "limit of 10000 books" in cause(rig.frame(frames.updates_frame(1, *diffs, snapshot=True)))
    assert rig.status(f"C{limits.BOOKS_PER_STREAM - 1}") == "live"


def test_a_snapshot_that_never_comes_while_a_million_changes_do():
    rig = Rig("hydromancer-l2", symbols=["BTC"])
    sizes = []
    for seq in range(1, 1001):
        bids = [(str(price), str(seq)) for price in range(1, 1001)]
        rig.frame(frames.hydromancer_frame(seq, frames.hydromancer_diff("BTC", seq, bids)), after=0.2)
        rig.records.clear()
        sizes += [len(codec.dump(rig.session))] if seq % 10 == 0 else []
    assert max(sizes[50:]) < max(sizes[:50]) * 1.1
    assert any("limit of 50000 changes" in note.reason for note in rig.notes)
    assert 5 <= len(rig.sent(topics.CONTROL)) <= 15

    rig.record("snapshot", frames.hydromancer_book("BTC", 10, asks=[]))
    assert rig.status("BTC") == "syncing"  # what followed that one is gone
    rig.record("snapshot", frames.hydromancer_book("BTC", 995, asks=[]))
    assert rig.levels("BTC")["bid 100"] == "1000"


def test_a_million_statuses_of_orders_that_never_rest_leave_no_state():
    rig = Rig("quicknode-l4-book", symbols=["BTC"])
    rig.frame(frames.book_snapshot(1))
    before = len(codec.dump(rig.session))
    for block in range(100):
        oids = range(block * 10_000, (block + 1) * 10_000)
        rig.frame(frames.book_diff(2 + block, statuses=[{"status": "rejected", "oid": oid} for oid in oids]))
        rig.records.clear()
    assert rig.status("BTC") == "live"
    assert len(codec.dump(rig.session)) < before + 32
