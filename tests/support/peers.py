"""Runs a script under another project's own pins, which may conflict with ours.

The environment is made under build/peers on first use, so a test that uses one is `slow`.
"""

import fcntl
import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

_ENVIRONMENTS = Path(__file__).parents[2] / "build" / "peers"


class Peer:
    """Such as `Peer("hftbacktest==2.4.4")`. The first requirement names the environment."""

    def __init__(self, *requirements):
        self._requirements = requirements
        digest = hashlib.sha256(repr((sys.version, requirements)).encode()).hexdigest()[:8]
        self._folder = _ENVIRONMENTS / f"{requirements[0].replace('==', '-')}-{digest}"
        self._python = self._folder / "bin" / "python"

    def run(self, script, *arguments):
        """The last line that the script at this path prints, as JSON. It cannot import depthline."""
        self._install()
        done = subprocess.run(
            [self._python, "-I", script, *map(str, arguments)], capture_output=True, text=True
        )
        assert done.returncode == 0, f"{script} ended with status {done.returncode}:\n{done.stderr}"
        return json.loads(done.stdout.splitlines()[-1])

    def _install(self):
        _ENVIRONMENTS.mkdir(parents=True, exist_ok=True)
        ready = self._folder / ".ready"
        with Path(f"{self._folder}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if ready.exists():
                return
            pip = [sys.executable, "-m", "pip", "--python", self._python]
            for command in (
                [sys.executable, "-m", "venv", "--clear", "--without-pip", self._folder],
                [*pip, "install", "--quiet", "--no-compile", "--prefer-binary", *self._requirements],
            ):
                if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
                    reason = f"{self._requirements[0]} could not be installed: {done.stderr.strip()[-500:]}"
                    if os.environ.get("DEPTHLINE_TEST_REQUIRE_TOOLS") == "1":
                        pytest.fail(reason, pytrace=False)
                    pytest.skip(reason)
            ready.touch()
