from contextlib import closing

import pytest

from depthline.producers import timing
from depthline.simulator import Shape, Venues
from depthline.simulator.layerakira_auth import JWT
from tests.producers.rig import Rig

SMALL = Shape(symbols=("BTC", "ETH"), orders=200, diffs_per_block=10, jumps_per_block=0)


@pytest.fixture
def venues(request):
    """Parametrize it indirectly with `Venues`' arguments."""
    with Venues(**{"shape": SMALL, **getattr(request, "param", {})}).in_thread() as venues:
        yield venues


@pytest.fixture
def tables(venues):
    """Every type of feed, and both gRPC transports. Tests run them side by side, which saves time."""
    tables = venues.feed_tables()
    del tables["layerakira"]["private_key"]  # signing is slow, and has its own tests
    tables["layerakira"]["jwt"] = JWT
    return tables | {"zstd": {**tables["l4-updates"], "compression": "zstd"}}


@pytest.fixture
def rig(settings, venues):
    with closing(Rig(settings)) as rig:
        yield rig


@pytest.fixture(autouse=True)
def set_timing(monkeypatch):
    """Return a function that overrides `timing` constants. Timeouts start long, for busy machines."""
    for name in (
        "ACK_TIMEOUT",
        "CHECK_TIMEOUT",
        "LISTINGS_TIMEOUT",
        "VENUE_SILENCE",
        "CONNECT_TIMEOUT",
        "STALL_TIMEOUT",
        "REST_READ_TIMEOUT",
        "MAX_MISSED_TICKS",
        "GRPC_KEEPALIVE_TIMEOUT",
    ):
        monkeypatch.setattr(timing, name, 100)

    def override(**seconds):
        for name, value in seconds.items():
            monkeypatch.setattr(timing, name, value)

    return override


@pytest.fixture
def fast_ticks(set_timing):
    """For tests that count ticks to let time pass."""
    set_timing(TICK_INTERVAL=0.1, MAX_MISSED_TICKS=1000)
