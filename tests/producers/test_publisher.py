from itertools import pairwise

import pytest

from depthline.producers import publisher as module
from depthline.producers.publisher import Publisher
from depthline.records import raw
from depthline.records.record import Source

MS = 1_000_000
START = 1_767_225_600 * 10**9


class Bench:
    """A publisher with clocks and a timer that the test moves."""

    def __init__(self, monkeypatch):
        self.wall, self.elapsed = START, 0
        self.messages, self.timers = [], []
        monkeypatch.setattr(module, "time_ns", lambda: self.wall + self.elapsed)
        monkeypatch.setattr(module, "monotonic_ns", lambda: self.elapsed)
        self.publisher = Publisher(
            Source("bench", "sodex"),
            lambda message: self.messages.append(raw.unpack(message)[1]),
            lambda _, callback: self.timers.append(callback),
        )
        self.publisher.open(b"{}")

    def frames(self, count, every):
        for _ in range(count):
            self.elapsed += every
            self.publisher.publish("frame", b"x")

    @property
    def stamps(self):
        return [record.ts_recv for message in self.messages for record in message]


@pytest.fixture
def bench(monkeypatch):
    return Bench(monkeypatch)


def test_a_quiet_stream_is_published_at_once(bench):
    bench.frames(3, every=2 * MS)
    assert [len(message) for message in bench.messages] == [1, 1, 1, 1]
    assert not bench.timers


def test_a_burst_is_batched_by_the_millisecond_and_its_tail_goes_on_a_timer(bench):
    bench.frames(25, every=MS // 10)
    assert [len(message) for message in bench.messages] == [1, 10, 10]
    (timer,) = bench.timers
    timer()
    assert [record.n for message in bench.messages for record in message] == list(range(26))


def test_a_clock_that_stands_still_gives_steps_of_two(bench):
    bench.frames(3, every=0)
    bench.publisher.close("stopped: test")
    assert bench.stamps == [START + step for step in (0, 2, 4, 6, 8)]


def test_after_the_clock_steps_back_time_runs_on_slowly_until_it_has_caught_up(bench):
    bench.wall -= 100 * MS
    bench.frames(30, every=10 * MS)
    steps = [later - earlier for earlier, later in pairwise(bench.stamps)]
    assert steps[:3] == [2, 5 * MS, 5 * MS]
    assert min(steps) == 2
    assert bench.stamps[-1] == bench.wall + bench.elapsed


def test_nothing_follows_a_lost_record_on_its_connection(bench):
    bench.frames(1, every=0)
    bench.publisher.abort()
    bench.frames(1, every=2 * MS)
    bench.publisher.close("stopped: test")
    bench.publisher.open(b"{}")
    assert [record.kind for message in bench.messages for record in message] == ["open", "open"]
