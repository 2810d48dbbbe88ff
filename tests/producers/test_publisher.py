from itertools import pairwise

import pytest

from depthline.producers import publisher as module
from depthline.producers.publisher import Publisher
from depthline.records import raw
from depthline.records.record import Source

MS = 1_000_000
START = 1_767_225_600 * 10**9


class Harness:
    """A publisher with clocks and a timer that the test moves."""

    def __init__(self, monkeypatch):
        self.wall, self.elapsed = START, 0
        self.messages, self.timers = [], []
        monkeypatch.setattr(module, "monotonic_ns", lambda: self.elapsed)
        self.publisher = Publisher(
            Source("bench", "sodex"),
            lambda message: self.messages.append(raw.unpack(message)[1]),
            lambda _, callback: self.timers.append(callback),
            now=lambda: self.wall + self.elapsed,
        )
        self.publisher.open(b"{}")

    def publish_frames(self, count, every):
        for _ in range(count):
            self.elapsed += every
            self.publisher.publish("frame", b"x")

    @property
    def timestamps(self):
        return [record.ts_recv for message in self.messages for record in message]


@pytest.fixture
def harness(monkeypatch):
    return Harness(monkeypatch)


def test_a_quiet_stream_is_published_at_once(harness):
    harness.publish_frames(3, every=2 * MS)
    assert [len(message) for message in harness.messages] == [1, 1, 1, 1]
    assert not harness.timers


def test_a_burst_goes_out_each_time_that_the_timer_fires(harness):
    for _ in range(2):
        harness.publish_frames(10, every=MS // 10 - 1)
        harness.timers.pop()()
    assert [len(message) for message in harness.messages] == [1, 10, 10]


def test_a_backlog_that_starves_the_timer_goes_out_every_10_ms(harness):
    harness.publish_frames(250, every=MS // 10)
    assert [len(message) for message in harness.messages] == [1, 100, 100]
    (timer,) = harness.timers
    timer()
    assert [record.n for message in harness.messages for record in message] == list(range(251))


def test_timestamps_advance_by_2_ns_when_the_clock_stands_still(harness):
    harness.publish_frames(3, every=0)
    harness.publisher.close("stopped: test")
    assert harness.timestamps == [START + step for step in (0, 2, 4, 6, 8)]


def test_timestamps_slew_at_half_speed_after_the_clock_steps_back(harness):
    harness.wall -= 100 * MS
    harness.publish_frames(30, every=10 * MS)
    steps = [later - earlier for earlier, later in pairwise(harness.timestamps)]
    assert steps[:3] == [2, 5 * MS, 5 * MS]
    assert min(steps) == 2
    assert harness.timestamps[-1] == harness.wall + harness.elapsed


def test_nothing_follows_a_lost_record_on_its_connection(harness):
    harness.publish_frames(1, every=0)
    harness.publisher.abort()
    harness.publish_frames(1, every=2 * MS)
    harness.publisher.close("stopped: test")
    harness.publisher.open(b"{}")
    assert [record.kind for message in harness.messages for record in message] == ["open", "open"]
