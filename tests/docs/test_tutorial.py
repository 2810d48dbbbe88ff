"""Runs docs/tutorial.md as it stands, on a simulated archive and then on the simulated venue."""

import os
import re
import shlex
import subprocess
import sys

import pytest
import tomli_w

from depthline.simulator import Venues
from tests.client.examples import ROOT, examples
from tests.imports import archives
from tests.support.commands import Command
from tests.support.s3 import PUBLIC_BUCKET

PAGE = (ROOT / "docs" / "tutorial.md").read_text()
TRADE = re.compile(r"[+-]0\.0[12] BTC at 6\d{4}, profit -?\d+\.\d\d")


def arguments(command):
    program, *rest = shlex.split(command)
    return [sys.executable, *{"depthline": ["-Pm", "depthline"], "python": []}[program], *rest]


@pytest.mark.slow
def test_the_tutorial_runs(s3, tmp_path, monkeypatch):
    archives.write(
        tmp_path / "archive", "2026-05-05T12:00", 4, is_missing=lambda key: "/14/l2Book/BTC" in key
    )
    s3.upload(tmp_path / "archive", f"{PUBLIC_BUCKET}/v1.1/hyperliquid/mainnet")
    assert os.environ["AWS_ENDPOINT_URL"] == s3.url
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "unknown")  # the server would refuse it
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "to-the-server")
    monkeypatch.delenv("DEPTHLINE_CONFIG", raising=False)
    for name, source in zip(re.findall(r"ave this as `(.*?)`", PAGE), examples("tutorial.md"), strict=True):
        (tmp_path / name).write_text(source)
    backfill, gaps, plot, backtest, collect, live = re.findall(r"^```sh\n(.*?)\n```", PAGE, re.M | re.S)

    def run(command):
        done = subprocess.run(arguments(command), cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert "books of BTC: 2026-05-05T14:00 to 2026-05-05T15:00" in run(backfill)
    assert "missing: the archive lacks this book" in run(gaps)
    run(plot)
    assert (tmp_path / "spread.png").read_bytes().startswith(b"\x89PNG")
    trades = run(backtest).splitlines()
    assert len(trades) > 2 and all(map(TRADE.fullmatch, trades))
    assert "profit -" in trades[-1]

    with Venues().in_thread() as venues:
        # With no config, `run` would call the real venue.
        config = tmp_path / "simulated.toml"
        config.write_text(tomli_w.dumps({"feeds": {"hl": venues.feed_tables()["hyperliquid"]}}))
        environment = os.environ | {"DEPTHLINE_CONFIG": str(config)}
        with Command(tmp_path, *shlex.split(collect)[1:], env=environment) as collector:
            collector.await_log("feed hl: connected")
            with subprocess.Popen(arguments(live), cwd=tmp_path, stdout=subprocess.PIPE, text=True) as script:
                try:
                    assert TRADE.fullmatch(script.stdout.readline().strip())
                finally:
                    script.kill()
            assert collector.interrupt() == 0
