"""A venue's silence is reported as the venue's, and nothing else is."""

import time

import pytest
from msgspec.structs import replace

from depthline.producers.runner import StreamRunner
from tests.producers.test_recovery import WEB

pytestmark = pytest.mark.slow


@pytest.fixture
def start(rig, tables, venues, set_timing):
    """Start the websocket feeds on a market that stands still, with a silence reported after 1.5 s."""

    def start(silence_seconds=1):
        set_timing(TICK_INTERVAL=0.2, VENUE_SILENCE=1.5, MAX_MISSED_TICKS=15)
        venues.pause()
        venues.hyperliquid.book_seconds = 1e6
        processor = replace(rig.settings.processor, silence_seconds=silence_seconds)
        rig.settings = replace(rig.settings, processor=processor)
        rig.start({feed: tables[feed] for feed in WEB})
        rig.until_synced()
        connections = [rig.latest(*key) for key in rig.streams]
        until_more_ticks(rig, connections, 10)
        return connections

    return start


def until_more_ticks(rig, connections, more):
    wanted = max(len(connection.of("tick")) for connection in connections) + more
    rig.until(lambda: all(len(connection.of("tick")) > wanted for connection in connections))


@pytest.mark.parametrize(("silence_seconds", "is_reported"), [(1, True), (0, False), (30, False)])
def test_a_silent_venue_is_reported_once_unless_silence_is_tolerated(
    rig, venues, start, silence_seconds, is_reported
):
    connections = start(silence_seconds)
    for venue in venues.all:
        venue.go_silent()
    rig.until(lambda: all(connection.reason for connection in connections))
    for connection in connections:
        *_, last, close = connection
        silences = [(one.ts_recv, one.payload, one.connection, one.n) for one in connection.silences]
        assert silences == [(last.ts_recv + 1, b"venue", 0, 0)] * is_reported
        assert close.ts_recv == last.ts_recv + 2


def test_a_quiet_market_and_a_stall_of_the_producer_are_no_silence(rig, start, monkeypatch):
    connections = start()
    monkeypatch.setattr(StreamRunner, "handle_request", lambda *_: time.sleep(3.5))  # blocks the event loop
    rig.send_control("sodex", "check")
    stalled = connections[0][-1].ts_recv
    rig.until(lambda: connections[0][-1].ts_recv > stalled + 3.5e9)
    until_more_ticks(rig, connections, 3)
    assert not any(connection.silences or connection.reason for connection in connections)
