"""Runs the other side of a comparison, as a child process that waits for its turns.

A script here prints a line when it is ready. For each line on its standard input, it then does one run and
prints the CPU seconds that it took.
Other projects' code goes into an environment that is thrown away. None is a dependency.
"""

import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from depthline.runtime.console import spinner

REQUIREMENTS = {"cryptofeed_books": "cryptofeed[kafka]==3.0.1", "nautilus_book": "nautilus_trader==1.231.0"}


class Skipped(Exception):
    pass


@dataclass
class Peer:
    process: "subprocess.Popen[str] | None" = None
    skipped: str = ""
    """Why there is no process."""

    def rate(self, events: int) -> float | None:
        """Events per CPU second in one run, which this waits for. None if the peer is skipped."""
        if not self.process:
            return None
        print(file=self.process.stdin, flush=True)
        if not (seconds := self.process.stdout.readline()):
            raise RuntimeError(f"a peer ended with status {self.process.wait()}")
        return events / float(seconds)


def installed(script: str, folder: Path, *arguments: object) -> AbstractContextManager[Peer]:
    """Run a script that needs another project. It is skipped if that cannot be installed."""
    try:
        return running(_install(REQUIREMENTS[script], folder), script, *arguments)
    except Skipped as reason:
        return nullcontext(Peer(skipped=str(reason)))


@contextmanager
def running(python: Path | str, script: str, *arguments: object) -> Iterator[Peer]:
    command = [python, "-P", Path(__file__).with_name(f"{script}.py"), *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        process.stdout.readline()  # its preparation must not overlap the other side's first run
        yield Peer(process)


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
