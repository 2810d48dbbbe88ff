"""Shares one local server between commands, and stops it when the last of them is gone.

The server runs in a keeper process. Its users each hold a shared file lock, which the system releases
however they end, and the keeper waits for the exclusive one. So not even kill -9 leaves a server behind.
"""

import fcntl
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO

from depthline.runtime.errors import DepthlineError

Endpoint = dict[str, str]

_ENDPOINT = "endpoint.json"
_LOG = "keeper.log"


@contextmanager
def lease(folder: Path, keeper_module: str) -> Iterator[Endpoint]:
    """The address of the server that keeps its data in `folder`, which is started if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        users = _lock_file(folder, "users")
    except OSError as error:
        raise DepthlineError(f"cannot use {folder} for data: {error.strerror}") from None
    keeper = None
    try:
        with _locked(folder, "gate", fcntl.LOCK_EX):
            fcntl.flock(users, fcntl.LOCK_SH)
            if not is_running(folder):
                keeper = _start(folder, keeper_module)
            endpoint = _await_endpoint(folder, keeper)
        yield endpoint
    finally:
        with _locked(folder, "gate", fcntl.LOCK_EX):
            users.close()
            # The last user waits, so that the folder is at rest when its command returns.
            while is_running(folder) and not _has_users(folder):
                time.sleep(0.01)
        if keeper and not is_running(folder):
            keeper.wait()


def is_running(folder: Path) -> bool:
    return folder.is_dir() and not _can_lock(folder, "keeper", fcntl.LOCK_SH)


def keep(serve: Callable[[Path], AbstractContextManager[Endpoint]]) -> None:
    """A keeper's whole life: `python -m MODULE FOLDER`."""
    folder = Path(sys.argv[1])
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        with (
            _lock_file(folder, "users") as users,
            _locked(folder, "keeper", fcntl.LOCK_EX),
            serve(folder) as endpoint,
        ):
            draft = folder / f"{_ENDPOINT}.draft"
            draft.touch(mode=0o600)
            draft.write_text(json.dumps(endpoint))
            draft.rename(folder / _ENDPOINT)
            fcntl.flock(users, fcntl.LOCK_EX)
    except DepthlineError as error:
        sys.exit(str(error))


def _start(folder: Path, module: str) -> "subprocess.Popen[bytes]":
    (folder / _ENDPOINT).unlink(missing_ok=True)
    with (folder / _LOG).open("wb") as log:
        # In a session of its own, so that Ctrl-C reaches the stages first and they can finish their work.
        return subprocess.Popen(
            [sys.executable, "-Pm", module, str(folder.resolve())],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
            env=os.environ | {"TZ": "UTC"},
        )


def _await_endpoint(folder: Path, keeper: "subprocess.Popen[bytes] | None") -> Endpoint:
    while not (folder / _ENDPOINT).exists():
        if keeper.poll() is not None if keeper else not is_running(folder):
            last_words = (folder / _LOG).read_text(errors="replace").strip().rpartition("\n")[2]
            raise DepthlineError(f"the local {folder.name} did not start: {last_words} (see {folder / _LOG})")
        time.sleep(0.01)
    return dict(json.loads((folder / _ENDPOINT).read_text()))


def _has_users(folder: Path) -> bool:
    """The exclusive lock is also refused while the keeper holds it, but then so is the shared one."""
    return not _can_lock(folder, "users", fcntl.LOCK_EX) and _can_lock(folder, "users", fcntl.LOCK_SH)


def _can_lock(folder: Path, name: str, mode: int) -> bool:
    try:
        with _locked(folder, name, mode | fcntl.LOCK_NB):
            return True
    except BlockingIOError:
        return False


@contextmanager
def _locked(folder: Path, name: str, mode: int) -> Iterator[None]:
    with _lock_file(folder, name) as file:
        fcntl.flock(file, mode)
        yield


def _lock_file(folder: Path, name: str) -> IO[bytes]:
    return (folder / f"{name}.lock").open("ab")
