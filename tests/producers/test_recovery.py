"""What producers do when a venue misbehaves."""

import asyncio
import json
from collections import Counter
from itertools import pairwise

import pytest
from prometheus_client import REGISTRY

from depthline.config.limits import FRAME_BYTES, MIB
from depthline.producers.feeds import quicknode
from depthline.producers.rate_limit import backoff_delay
from depthline.producers.stage import check
from depthline.producers.transports import rest, websocket
from depthline.runtime.errors import DepthlineError
from depthline.simulator import Shape
from depthline.simulator.venue import run_on_loop
from tests.support.waiting import until

WEB = ("hydromancer", "sodex", "layerakira", "hyperliquid")


@run_on_loop
def count_subscriptions(venues):
    """On each venue, over the clients that it still answers."""

    def count(venue, *kinds):
        return sum(len(getattr(one, kind)) for one in venue.clients if not one.silent for kind in kinds)

    return [
        sum(len(one.session.coins) for one in venues.hydromancer.clients if not one.silent),
        sum(len(call.coins or ()) for call in venues.quicknode.clients if not call._connection.silent),
        count(venues.sodex, "windows", "tickers", "trades", "mark_prices"),
        count(venues.layerakira, "subscriptions"),
        count(venues.hyperliquid, "subscriptions"),
    ]


def until_all_subscribed(venues):
    until(lambda: count_subscriptions(venues) == [2, 6, 8, 10, 8])


@pytest.mark.parametrize("code", [1000, pytest.param(None, marks=pytest.mark.slow)], ids=["code 1000", "cut"])
def test_a_reconnect_restores_every_subscription(rig, tables, venues, code):
    rig.start(tables)
    rig.until_synced()
    for venue in venues.all:
        venue.disconnect(code)
    rig.until_synced(connections=2)
    until_all_subscribed(venues)
    for key in rig.streams:
        assert rig.connections(*key)[0].reason.startswith("disconnected: ")


def test_a_silent_server_gets_no_ticks_and_is_replaced(rig, tables, venues, set_timing):
    set_timing(TICK_INTERVAL=0.2, MAX_MISSED_TICKS=10, GRPC_KEEPALIVE_INTERVAL=1, GRPC_KEEPALIVE_TIMEOUT=1.5)
    venues.pause()
    rig.start(tables)
    rig.until_synced()
    rig.until(lambda: all(len(rig.latest(*key).of("tick")) > 2 for key in rig.streams))  # from pongs alone
    silenced = {key: rig.latest(*key) for key in rig.streams}
    for venue in venues.all:
        venue.go_silent()
    rig.until(lambda: all(connection.reason for connection in silenced.values()))
    rig.until_synced(connections=2)
    until_all_subscribed(venues)
    for key, connection in silenced.items():
        assert connection.reason.startswith("silent: "), key
        assert connection[-1].ts_recv == connection[-2].ts_recv + 2
        if key[0] in WEB:  # ten ticks' time passed with no record
            after = rig.connections(*key)[rig.connections(*key).index(connection) + 1]
            assert after[0].ts_recv - connection[-1].ts_recv > 1.9e9


def test_data_loss_brings_a_new_snapshot(rig, tables, venues):
    rig.start({feed: tables[feed] for feed in ("l4-updates", "l4-book", "zstd")})
    rig.until_synced()
    venues.quicknode.data_loss()
    rig.until_synced(connections=2)
    assert all(rig.connections(*key)[0].reason.startswith("data loss: ") for key in rig.streams)


def test_ignored_subscriptions_are_sent_again(rig, tables, venues, set_timing):
    set_timing(TICK_INTERVAL=0.5, ACK_TIMEOUT=0.5, GRPC_SNAPSHOT_TIMEOUT=1.5)
    for venue, ignored in zip(venues.all, (3, 4, 6, 10, 6), strict=True):  # for most, every first one
        for _ in range(ignored):
            venue.ignore_next_subscribe()
    rig.start(tables)
    rig.until_synced()
    until_all_subscribed(venues)
    rig.until(lambda: rig.latest("hydromancer").frames(b'"diffs"'))


@pytest.mark.slow
def test_an_unanswered_snapshot_request_is_retried(rig, tables, venues, set_timing):
    set_timing(ACK_TIMEOUT=0.5, GRPC_SNAPSHOT_TIMEOUT=1, REST_READ_TIMEOUT=0.5)
    for venue in venues.all:
        venue.withhold_snapshots = True
    rig.start(tables)

    def is_asked_again(venue):
        asked = Counter(event.symbols for event in venue.snapshot_requests[:])
        return max(asked.values(), default=0) > 2

    until(lambda: all(map(is_asked_again, venues.all)))
    for venue in venues.all:
        venue.withhold_snapshots = False
    rig.until_synced()


@pytest.mark.parametrize(
    ("venues", "allowed"),
    [
        ({"shape": Shape(symbols=8, orders=200, diffs_per_block=10)}, 5),
        pytest.param({"shape": Shape(symbols=125, orders=2000)}, 10, marks=pytest.mark.slow),
    ],
    ids=["8 books", "125 books"],
    indirect=["venues"],
)
def test_many_books_recover_within_the_venues_rate_limit(rig, tables, venues, allowed):
    rig.start(tables)
    rig.until_synced()
    for venue in venues.all:
        venue.snapshots_per_second = allowed
        venue.snapshot_requests.clear()
        venue.disconnect()
    rig.until_synced(connections=2)

    books = len(venues.market.books)
    assert len(venues.hydromancer.snapshot_requests) == -(-books // 100)
    for venue in venues.all:
        assert len(venue.rate_limited) <= (2 * books if allowed < 8 else books / 2), venue.name


def test_a_429_pauses_snapshots_for_its_retry_after(rig, tables, venues):
    venues.hydromancer.snapshots_per_second = 0
    rig.start({"hydromancer": tables["hydromancer"]})
    until(lambda: venues.hydromancer.rate_limited)
    venues.hydromancer.snapshots_per_second = None
    rig.until_synced()
    first, second, *_ = venues.hydromancer.snapshot_requests
    assert second.time - first.time >= 1
    assert len(rig.connections("hydromancer")) == 1


def test_accept_then_close_makes_the_back_off_grow(rig, tables, venues, set_timing):
    set_timing(INITIAL_BACKOFF=0.1)
    tables["layerakira"]["fills"] = False
    for venue in venues.all:
        venue.accept_then_close = True
    rig.start({feed: tables[feed] for feed in (*WEB, "l4-updates")})
    until(lambda: all(len(venue.connections) > 5 for venue in venues.all))
    for venue in venues.all:
        pauses = [later.time - earlier.time for earlier, later in pairwise(venue.connections[:6])]
        assert all(pause >= 0.06 * 2**before for before, pause in enumerate(pauses)), venue.name


def test_back_off_is_jittered_and_has_a_ceiling():
    delays = {backoff_delay(10_000) for _ in range(20)}
    assert len(delays) == 20
    assert all(18 <= delay <= 30 for delay in delays)


def test_a_venue_that_is_down_from_the_start_gives_one_open_and_close(rig, tables, venues, set_timing):
    set_timing(INITIAL_BACKOFF=0.01)
    for venue in venues.all:
        asyncio.run_coroutine_threadsafe(venue.stop(), venues.loop).result()

    def failed(feed):
        return REGISTRY.get_sample_value("depthline_reconnects_total", {"feed": f"away-{feed}"}) or 0

    rig.start({f"away-{feed}": table for feed, table in tables.items()})
    until(lambda: all(failed(feed) > 4 for feed in tables))
    rig.stop()
    rig.until_drained()
    for key in rig.streams:
        assert [[record.kind for record in connection] for connection in rig.connections(*key)] == [
            ["open", "close"]
        ]


def test_an_oversized_frame_closes_with_frame_too_large(rig, tables, venues, monkeypatch, set_timing):
    set_timing(OVERSIZED_FRAME_BACKOFF=1)
    for module in (quicknode, websocket):
        monkeypatch.setattr(module, "FRAME_BYTES", MIB)
    rig.start(tables)
    rig.until_synced()
    for venue in venues.all:
        venue.send_oversized_frame(MIB + 1)
    rig.until_synced(connections=2)
    for key in rig.streams:
        refused, after, *_ = rig.connections(*key)
        assert refused.reason.startswith("frame too large: "), key
        assert "limit of 1 MiB" in refused.reason
        assert after[0].ts_recv - refused[-1].ts_recv >= 1e9
    assert not venues.hydromancer.resumes  # a replay would bring the frame again


def test_a_zstd_bomb_closes_with_frame_too_large(rig, tables, venues):
    rig.start({"zstd": tables["zstd"]})
    rig.until_synced()
    venues.quicknode.send_zstd_bomb(FRAME_BYTES + MIB)
    reason = rig.until(lambda: rig.connections("zstd")[0].reason)
    assert reason == "frame too large: the venue sent more than the limit of 128 MiB in one message"


@pytest.mark.slow
@pytest.mark.parametrize("feed", ["hydromancer", "l4-updates", "zstd"])
def test_a_frame_of_20_megabytes_arrives_whole(rig, tables, venues, feed):
    rig.start({feed: tables[feed]})
    rig.until_synced()
    for venue in (venues.hydromancer, venues.quicknode):
        venue.send_oversized_frame(20 * MIB)
    rig.until(lambda: max(map(len, rig.connections(feed)[0].frames())) > 20 * MIB)


def test_an_oversized_rest_reply_fails_with_frame_too_large(tables, monkeypatch):
    monkeypatch.setattr(rest, "FRAME_BYTES", 100)
    with pytest.raises(DepthlineError, match=r"frame too large: .* limit of 128 MiB"):
        check("hydromancer", tables["hydromancer"])


@pytest.mark.parametrize("has_more", [False, True], ids=["totalChunks", "hasMore"])
def test_a_resumed_session_replays_what_was_missed_before_any_live_frame(
    rig, tables, venues, monkeypatch, has_more
):
    hydromancer = venues.hydromancer
    hydromancer.ends_replay_with_has_more = has_more
    hydromancer.replay_chunk_blocks = 1
    rig.start({"hydromancer": tables["hydromancer"]})
    rig.until_synced()
    rig.until(lambda: rig.latest("hydromancer").frames(b'"diffs"'))
    subscribes = len(hydromancer.subscribes)
    replay = hydromancer._replay_diffs

    def replay_with_live_frames_between(socket, cursor):
        chunks = []
        with monkeypatch.context() as patch:
            patch.setattr(socket, "send", chunks.append)
            replay(socket, cursor)
        for chunk in chunks:
            venues.step()
            socket.send(chunk)

    def miss_some_blocks():
        hydromancer.disconnect()
        for _ in range(3):
            venues.step()

    monkeypatch.setattr(hydromancer, "_replay_diffs", replay_with_live_frames_between)
    venues.loop.call_soon_threadsafe(miss_some_blocks)
    rig.until_synced(connections=2)

    first, second = ([json.loads(frame) for frame in one.frames()] for one in rig.connections("hydromancer"))
    assert (first[0]["sessionId"], second[0]) == ("***", {"type": "reconnected", "sessionId": "***"})
    batches = [
        batch
        for message in first[2:] + second[1:]
        for batch in (message["data"] if message["type"] == "replay" else [message["data"]])
    ]
    numbers = [diff["seq"] for batch in batches for diff in batch["diffs"] if diff["coin"] == "BTC"]
    assert numbers == list(range(numbers[0], numbers[-1] + 1))
    assert [message["type"] for message in second[1:4]] == ["replay"] * 3
    assert second[-1]["type"] == "l2BookDiff"
    assert len(hydromancer.subscribes) == subscribes


def test_a_session_that_needs_a_resync_is_not_resumed_again(rig, tables, venues):
    rig.start({"hydromancer": tables["hydromancer"]})
    rig.until(lambda: rig.latest("hydromancer").frames(b'"diffs"'))
    venues.hydromancer.require_resync()
    venues.hydromancer.disconnect()
    rig.until_synced(connections=3)
    assert rig.connections("hydromancer")[1].reason == "venue error: resync required"
    assert len(venues.hydromancer.resumes) == 1


def test_a_new_session_on_the_same_socket_ends_the_connection(rig, tables, venues):
    rig.start({"hydromancer": tables["hydromancer"]})
    rig.until_synced()
    venues.loop.call_soon_threadsafe(venues.hydromancer.clients[0].send_json, {"type": "reconnected"})
    rig.until_synced(connections=2)
    assert rig.connections("hydromancer")[0].reason.startswith("session changed: ")


def test_an_acknowledged_subscription_is_not_sent_again(rig, tables, venues, set_timing):
    set_timing(ACK_TIMEOUT=2, PERMANENT_ERROR_BACKOFF=0.1)
    venues.pause()
    rig.start({"hydromancer": tables["hydromancer"]})
    rig.until(lambda: len(rig.latest("hydromancer").of("tick")) > 4)
    assert len(venues.hydromancer.subscribes) == 1


def test_an_expired_session_resubscribes(rig, tables, venues):
    rig.start({"hydromancer": tables["hydromancer"]})
    rig.until(lambda: rig.latest("hydromancer").frames(b'"diffs"'))
    venues.hydromancer.expire_sessions()
    rig.until_synced(connections=2)
    rig.until(lambda: rig.latest("hydromancer").frames(b'"diffs"'))
    assert not venues.hydromancer.resumes
