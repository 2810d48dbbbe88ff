"""Runs other projects' code in an environment that is thrown away. None is a dependency."""

import json
import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

from depthline.runtime.console import spinner

REQUIREMENTS = {"cryptofeed_books": "cryptofeed[kafka]==3.0.1", "nautilus_book": "nautilus_trader==1.231.0"}


class Skipped(Exception):
    pass


def run(peer: str, folder: Path, *arguments: object) -> dict:
    """What the peer's script prints, as JSON."""
    python = _install(REQUIREMENTS[peer], folder)
    script = Path(__file__).with_name(f"{peer}.py")
    return json.loads(subprocess.check_output([python, "-P", script, *map(str, arguments)]).splitlines()[-1])


@cache
def _install(requirement: str, folder: Path) -> Path:
    prefix = Path(os.environ.get("DEPTHLINE_BENCH_PEERS") or folder / "peers")
    python = prefix / "bin" / "python"
    if python.exists():
        create = []
    elif _works("python3.13"):
        create = [["python3.13", "-m", "venv", prefix]]
    elif shutil.which("micromamba"):
        create = [["micromamba", "create", "-y", "-p", prefix, "-c", "conda-forge", "python=3.13", "pip"]]
    else:
        raise Skipped("the peers need python3.13 or micromamba on PATH")
    with spinner(f"Installing {requirement}"):
        for command in (*create, [python, "-m", "pip", "install", "--quiet", requirement]):
            if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
                raise Skipped(f"{requirement} could not be installed: {done.stderr.strip()[-200:]}")
    return python


def _works(program: str) -> bool:
    """A version manager's shim can be on PATH with nothing behind it."""
    return bool(shutil.which(program)) and not subprocess.run([program, "-V"], capture_output=True).returncode
