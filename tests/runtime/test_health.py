import socket
from types import SimpleNamespace

import pytest

from depthline.runtime import health as probes
from depthline.runtime import metrics
from depthline.runtime.errors import DepthlineError
from tests.support.commands import get


def test_the_probes_follow_the_stages_loop(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(probes, "time", clock)
    health = probes.Health()

    with probes.serving(health, "127.0.0.1:0") as port:

        def statuses():
            return [get(f"127.0.0.1:{port}", path)[0] for path in ("/healthz", "/readyz")]

        assert statuses() == [200, 503]
        health.ready = True
        clock.monotonic = lambda: 89
        assert statuses() == [200, 200]
        clock.monotonic = lambda: 91
        assert statuses() == [503, 503]
        health.beat()
        assert statuses() == [200, 200]


def test_metrics_are_served():
    metrics.RECONNECTS.labels("probed").inc(3)
    with probes.serving(probes.Health(), ":0") as port:
        assert 'depthline_reconnects_total{feed="probed"} 3.0' in get(f"127.0.0.1:{port}", "/metrics?a=b")[1]
        assert get(f"127.0.0.1:{port}", "/")[0] == 404


def test_an_address_that_cannot_be_used_gives_one_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for address in ("localhost", "127.0.0.1:99999", f"127.0.0.1:{taken.getsockname()[1]}"):
            with (
                pytest.raises(DepthlineError, match="cannot listen"),
                probes.serving(probes.Health(), address),
            ):
                pass
