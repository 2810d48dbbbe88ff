"""Shares one local server between commands, and stops it when the last of them exits.

The server runs in a supervisor process, which holds `keeper.lock`. Each user holds a shared lock on
`users.lock`, which the system releases however the user exits, and the supervisor waits for the exclusive
one. So not even kill -9 leaves a server behind. `gate.lock` serializes starting and stopping.

A server gets its last endpoint back, whichever command starts it. If its port has been taken it moves,
unless it died under users who still expect it there.
"""

import fcntl
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import IO

from depthline.runtime.errors import DepthlineError

from .processes import is_free

Endpoint = dict[str, str]

_ENDPOINT_FILE = "endpoint.json"
_PROMISED_FILE = "promised.json"
"""The endpoint that a server is to start on."""
_LOG_FILE = "keeper.log"

_supervisors: dict[Path, "subprocess.Popen[bytes]"] = {}
"""Those that this process started, and so must reap."""


@contextmanager
def lease(folder: Path, supervisor_module: str) -> Iterator[Endpoint]:
    """Yield the endpoint of the server whose data is in `folder`, starting it if needed.

    Blocks until it is up, and, for its last user, until it has stopped. Raises DepthlineError.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        users = _lock_file(folder, "users")
    except OSError as error:
        raise DepthlineError(f"cannot use {folder} for data: {error.strerror}") from None
    try:
        with _locked(folder, "gate", fcntl.LOCK_EX):
            is_shared = _has_users(folder)
            fcntl.flock(users, fcntl.LOCK_SH)
            endpoint = _ensure_running(folder, supervisor_module, is_shared)
        yield endpoint
    finally:
        with _locked(folder, "gate", fcntl.LOCK_EX):
            users.close()
            # The last user waits, so that the server has stopped when its command returns.
            while is_running(folder) and not _has_users(folder):
                time.sleep(0.01)
        if not is_running(folder):
            _reap(folder)


def restart(folder: Path, supervisor_module: str) -> None:
    """Start a server that died under the caller's lease. Blocks; raises DepthlineError."""
    with _locked(folder, "gate", fcntl.LOCK_EX):
        _ensure_running(folder, supervisor_module, is_shared=True)


def promised_endpoint(folder: Path) -> Endpoint:
    """For a server that is starting: the endpoint that it must have. Empty if it may choose."""
    return _read(folder / _PROMISED_FILE)


def last_endpoint(folder: Path) -> Endpoint:
    """Where the server is, or was when it last ran. Empty if it never has. Blocks while it starts."""
    with _locked(folder, "gate", fcntl.LOCK_SH):
        return _read(folder / _ENDPOINT_FILE) or promised_endpoint(folder)


def cause(folder: Path) -> str:
    """Why a server is not running, in one line."""
    last_line = (folder / _LOG_FILE).read_text(errors="replace").strip().rpartition("\n")[2]
    if not last_line:  # killed, or it had no room to write
        last_line = f"it logged no error, and its disk has {shutil.disk_usage(folder).free >> 20:,} MiB free"
    return f"{last_line} (see {folder / _LOG_FILE})"


def is_running(folder: Path) -> bool:
    return folder.is_dir() and not _can_lock(folder, "keeper", fcntl.LOCK_SH)


def supervise(serve: Callable[[Path], AbstractContextManager[Endpoint]]) -> None:
    """The supervisor's main function, for `python -m MODULE FOLDER`: serve until no user is left."""
    folder = Path(sys.argv[1])
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # it has no terminal, so this is a reload meant for `run`
    try:
        with (
            _lock_file(folder, "users") as users,
            _locked(folder, "keeper", fcntl.LOCK_EX),
            serve(folder) as endpoint,
        ):
            _write(folder / _ENDPOINT_FILE, endpoint)
            fcntl.flock(users, fcntl.LOCK_EX)
    except (DepthlineError, OSError) as error:
        sys.exit(str(error))


def _ensure_running(folder: Path, module: str, is_shared: bool) -> Endpoint:
    """Call it with the gate and a user's lock held."""
    published, supervisor = folder / _ENDPOINT_FILE, None
    if not is_running(folder):
        _reap(folder)
        try:
            with suppress(FileNotFoundError):
                published.rename(folder / _PROMISED_FILE)
            if not is_shared:
                _give_up_taken_ports(folder)
            supervisor = _supervisors[folder] = _start_supervisor(folder, module)
        except OSError as error:
            raise DepthlineError(f"the local {folder.name} did not start: {error.strerror}") from None
    while not published.exists():
        if supervisor.poll() is not None if supervisor else not is_running(folder):
            raise DepthlineError(f"the local {folder.name} did not start: {cause(folder)}")
        time.sleep(0.01)
    return _read(published)


def _give_up_taken_ports(folder: Path) -> None:
    promised = promised_endpoint(folder)
    ports = {name: int(port[1]) for name, value in promised.items() if (port := re.search(r":(\d+)$", value))}
    if taken := {name for name, port in ports.items() if not is_free(port)}:
        _write(folder / _PROMISED_FILE, {name: promised[name] for name in promised.keys() - taken})


def _read(path: Path) -> Endpoint:
    try:
        return dict(json.loads(path.read_text()))
    except (FileNotFoundError, ValueError):  # a power cut can leave it empty
        return {}


def _write(path: Path, endpoint: Endpoint) -> None:
    temporary = path.with_suffix(".draft")
    temporary.touch(mode=0o600)
    temporary.write_text(json.dumps(endpoint))
    temporary.rename(path)


def _reap(folder: Path) -> None:
    if supervisor := _supervisors.pop(folder, None):
        supervisor.wait()


def _start_supervisor(folder: Path, module: str) -> "subprocess.Popen[bytes]":
    with (folder / _LOG_FILE).open("wb") as log:
        # In a session of its own, so that Ctrl-C reaches the stages first and they can finish their work.
        return subprocess.Popen(
            [sys.executable, "-Pm", module, str(folder.resolve())],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
            env=os.environ | {"TZ": "UTC"},
        )


def _has_users(folder: Path) -> bool:
    """Whether a user holds the shared lock.

    If the supervisor holds the exclusive one, neither can be taken.
    """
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
