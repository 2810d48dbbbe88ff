import json
import signal
import socket
import tomllib

import pytest
from websockets.sync.client import connect

from depthline.simulator.truth import FEED_TYPES
from tests.support.commands import Command


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_it_prints_a_config_that_works_and_stops_cleanly(tmp_path, ending):
    with Command(tmp_path, "simulate", "--symbols", "BTC,HYPE", "--orders", 200) as simulate:
        simulate.await_log("simulating")
        feeds = tomllib.loads(simulate.output)["feeds"]
        assert {table["type"] for table in feeds.values()} == set(FEED_TYPES)
        assert feeds["hyperliquid"]["symbols"] == ["BTC", "HYPE"]

        with connect(feeds["hyperliquid"]["url"], proxy=None, max_queue=None) as client:
            client.send(
                json.dumps({"method": "subscribe", "subscription": {"type": "l2Book", "coin": "HYPE"}})
            )
            book = json.loads(next(frame for frame in client if '"levels"' in frame))
            assert all(book["data"]["levels"])
            simulate.process.send_signal(ending)
            assert simulate.process.wait() == 0
    assert len(simulate.log.splitlines()) == 1


def test_it_logs_each_fault(tmp_path):
    with Command(tmp_path, "simulate", "--fault-every", 0.01) as simulate:
        simulate.await_log("drops a frame")


def test_a_port_in_use_gives_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with Command(tmp_path, "simulate", "--port", port) as simulate:
            assert simulate.process.wait() == 1
    (line,) = simulate.log.splitlines()
    assert f"cannot listen on 127.0.0.1:{port}" in line
