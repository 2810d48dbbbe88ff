import msgspec
import pytest
import zstandard

from depthline.kafka import topics
from tests.processors.frames import hydromancer_batch as batch
from tests.processors.frames import hydromancer_book as book
from tests.processors.frames import hydromancer_diff as diff
from tests.processors.frames import hydromancer_frame as frame
from tests.processors.frames import live_hydromancer
from tests.processors.rig import START_MS, Rig


def counted(*books):
    packed = [zstandard.compress(one) for one in books]
    return len(packed).to_bytes(4, "little") + b"".join(
        len(one).to_bytes(4, "little") + one for one in packed
    )


def resync(coin, epoch):
    data = {"type": "resync", "coin": coin, "reason": "height_gap", "new_epoch": epoch}
    return {"type": "l2BookDiff", "channel": "l2BookDiff", "data": data}


def reconnect(rig, greeting="reconnected"):
    rig.record("close")
    rig.open(symbols=["BTC", "ETH"])
    rig.frame({"type": greeting, "sessionId": "***"})


def replay(*batches, has_gap=False, chunks=1):
    return {
        "type": "replay",
        "channel": "l2BookDiff",
        "data": batches,
        "hasGap": has_gap,
        "totalChunks": chunks,
    }


AS_MAP = msgspec.msgpack.encode(
    {
        "coin": "BTC",
        "time": START_MS,
        "levels": [[{"px": "100", "sz": "1", "n": 1}], [["101", "1", 1]]],
        "height": 9,
        "epoch": "e1",
        "seq": 5,
    }
)
BARE = book("BTC", 5)


@pytest.mark.parametrize(
    "reply",
    [
        BARE,
        AS_MAP,
        zstandard.compress(BARE),
        counted(book("ETH", 1), BARE),
        zstandard.compress(counted(BARE)),
    ],
    ids=["bare", "map", "zstd", "counted", "counted and encoded"],
)
def test_every_form_of_the_reply_is_read(reply):
    rig = Rig("hydromancer-l2")
    rig.record("snapshot", reply)
    assert rig.levels("BTC") == {"bid 100": "1", "ask 101": "1"}


def test_the_update_on_the_vendor_s_page():
    rig = live_hydromancer("ETH", "BTC")
    rig.record("snapshot", book("ETH", 107, [("3244.0", "2")], []))
    rig.notes.clear()
    eth = diff("ETH", 108, [("3245.5", "12.4"), ("3244.0", "0")], [("3246.0", "8.1")])
    given = rig.frame(
        frame(1, eth, diff("BTC", 6, [("100.5", "96.9")])) | {"cursor": "782007304:1704067200000"}
    )
    assert rig.levels("ETH") == {"bid 3245.5": "12.4", "ask 3246": "8.1"}
    assert {(m["height"], m["ts_event"]) for m in given[topics.BOOK_DIFFS]} == {(10, START_MS * 10**6)}
    assert not rig.notes


def test_a_gap_in_one_coin_spoils_it_alone_and_a_missing_frame_spoils_all():
    rig = live_hydromancer("BTC", "ETH")
    given = rig.frame(frame(1, diff("ETH", 7)))
    assert (rig.status("BTC"), given[topics.CONTROL][0]["symbols"]) == ("live", ["ETH"])
    rig.frame(frame(3))
    assert rig.status("BTC") == "syncing"


def test_a_reply_that_was_asked_for_before_a_loss_cannot_vouch_for_it():
    rig = live_hydromancer("BTC")
    asked = rig.now + 1
    rig.frame(frame(2))
    rig.record("snapshot", book("BTC", 5), ts_sent=asked)
    assert rig.status("BTC") == "syncing"
    rig.record("snapshot", book("BTC", 5), ts_sent=rig.now + 1)
    assert rig.status("BTC") == "live"


def test_after_a_resync_only_a_snapshot_of_the_new_epoch_will_do():
    rig = live_hydromancer("BTC")
    rig.frame(resync("BTC", "e2"))
    rig.record("snapshot", book("BTC", 9))
    assert rig.status("BTC") == "syncing"
    assert ("snapshot", ["BTC"]) in rig.wait(3)
    rig.record("snapshot", book("BTC", 0, epoch="e2"))
    assert rig.status("BTC") == "live"


def test_a_reply_of_an_old_epoch_does_not_replace_a_live_book():
    rig = live_hydromancer("BTC")
    rig.frame(frame(1, diff("BTC", 6, [("100", "6")])))
    rig.record("snapshot", book("BTC", 900, epoch="e0"))
    assert rig.levels("BTC")["bid 100"] == "6"


def test_a_resumed_session_is_live_after_its_last_chunk_with_no_snapshot():
    rig = live_hydromancer("BTC", "ETH")
    reconnect(rig)
    rig.frame(replay(batch(diff("BTC", 6, [("100", "6")])), chunks=2))
    assert rig.status("ETH") == "syncing"
    rig.frame(replay(frame(9, diff("BTC", 7, [("99", "7")])), chunks=2))
    assert rig.levels("BTC") == {"bid 100": "6", "bid 99": "7", "ask 101": "1"}
    assert rig.status("ETH") == "live"


@pytest.mark.parametrize(
    "trouble", ["gap in the replay", "new session", "no close", "record lost", "cut replay"]
)
def test_a_session_that_may_have_missed_something_is_not_resumed(trouble):
    rig = live_hydromancer("BTC", "ETH")
    if trouble == "no close":
        rig.open(symbols=["BTC", "ETH"])
    else:
        rig.n += trouble == "record lost"
        reconnect(rig, "connected" if trouble == "new session" else "reconnected")
    if trouble == "cut replay":
        rig.frame(replay(batch(diff("ETH", 6, [("100", "6")])), chunks=2))
        reconnect(rig)
    rig.frame(replay(has_gap=trouble == "gap in the replay"))
    assert (rig.status("BTC"), rig.status("ETH")) == ("syncing", "syncing")


def test_a_quiet_book_alone_is_checked_and_stays_live_if_the_venue_agrees():
    rig = live_hydromancer("BTC", "ETH", quiet_check_seconds=10)
    rig.frame(frame(1, diff("BTC", 6), diff("ETH", 6)))
    requests = []
    for second in range(11):
        rig.frame(frame(2 + second, diff("BTC", 7 + second)))
        requests += rig.wait(1)
    assert requests == [("check", ["ETH"])]
    rig.record("snapshot", book("ETH", 6))
    assert not rig.wait(5)
    assert rig.status("ETH") == "live"


@pytest.mark.parametrize("stream_speaks", [True, False])
def test_a_quiet_book_that_has_moved_at_the_venue_has_stalled_unless_the_stream_was_just_behind(
    stream_speaks,
):
    rig = live_hydromancer("BTC")
    assert rig.wait(6) == [("check", ["BTC"])]  # early, since the socket has never mentioned it
    rig.record("snapshot", book("BTC", 6, [("100", "6")]))
    if stream_speaks:
        rig.frame(frame(1, diff("BTC", 6, [("100", "6")])))
    assert rig.wait(3) == ([] if stream_speaks else [("reopen", [])])
    assert rig.status("BTC") == ("live" if stream_speaks else "syncing")


def test_unknown_types_and_fields_are_counted_and_skipped():
    rig = live_hydromancer("BTC")
    for message in ({"type": "ping"}, {"type": "error", "message": "Rate limit exceeded"}, {"type": "news"}):
        rig.frame(message)
    rig.frame(frame(1, diff("BTC", 6, [("100", "6")]) | {"added_later": 1}))
    assert [note.reason for note in rig.notes] == ["message", "field"]
    assert rig.levels("BTC")["bid 100"] == "6"


def test_a_replay_ends_when_the_venue_says_that_there_is_no_more():
    rig = live_hydromancer("BTC", "ETH")
    reconnect(rig)
    for has_more, status in ((True, "syncing"), (False, "live")):
        rig.frame({"type": "replay", "data": [], "hasMore": has_more})
        assert rig.status("BTC") == status


def test_a_coin_whose_subscription_failed_is_not_live_on_a_snapshot():
    rig = live_hydromancer("BTC", "ETH")
    rig.frame({"type": "subscriptionUpdate", "subscribed": ["BTC"], "failed": ["ETH"]})
    rig.record("snapshot", book("ETH", 5))
    assert (rig.status("BTC"), rig.status("ETH")) == ("live", "syncing")
    assert ("reopen", []) not in rig.wait(30)
    rig.frame({"type": "subscriptionUpdate", "subscribed": ["ETH"], "failed": []})
    rig.record("snapshot", book("ETH", 5))
    assert rig.status("ETH") == "live"


def test_an_audit_that_brings_a_new_epoch_replaces_the_book_before_that_epoch_s_first_diff():
    rig = live_hydromancer("BTC", audit_seconds=2, quiet_check_seconds=0)
    assert rig.wait(3) == [("check", ["BTC"])]
    rig.record("snapshot", book("BTC", 1, [("99", "1")], epoch="e2", height=50))
    rig.frame(frame(1, diff("BTC", 2, [("98", "1")], epoch="e2")))
    assert rig.levels("BTC") == {"bid 99": "1", "bid 98": "1", "ask 101": "1"}


@pytest.mark.parametrize(("height", "status"), [(9, "syncing"), (10, "live")])
def test_a_quiet_coin_may_have_its_own_epoch_if_its_snapshot_is_as_recent_as_the_stream_s(height, status):
    rig = Rig("hydromancer-l2", symbols=["BTC", "ETH"])
    rig.frame(frame(1, diff("BTC", 6)))
    rig.record("snapshot", book("ETH", 5, epoch="own", height=height))
    assert rig.status("ETH") == status


def test_when_one_coin_enters_a_new_epoch_the_others_are_checked():
    rig = live_hydromancer("BTC", "ETH", quiet_check_seconds=0)
    rig.frame(frame(1, diff("BTC", 1, epoch="e2")))
    assert ("check", ["ETH"]) in rig.wait(3)
    rig.record("snapshot", book("ETH", 0, [("99", "1")], epoch="e2", height=50))
    assert ("reopen", []) not in rig.wait(5) and "bid 99" in rig.levels("ETH")


def test_a_run_of_snapshots_of_another_epoch_has_the_stream_reopened():
    rig = live_hydromancer("BTC")
    for seq in range(6, 9):
        assert rig.status("BTC") == "live"
        rig.frame(frame(seq - 5, diff("BTC", seq)))
        rig.record("snapshot", book("BTC", 900, epoch="e0"))
    assert rig.status("BTC") == "syncing" and rig.sent(topics.CONTROL)[-1]["action"] == "reopen"
