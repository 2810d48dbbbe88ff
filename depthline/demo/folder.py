"""Keeps the demo's simulated data apart from real data."""

import shutil
from pathlib import Path

from depthline.local.lease import is_running
from depthline.local.servers import CLICKHOUSE_FOLDER, KAFKA_FOLDER
from depthline.runtime.errors import DepthlineError

_MARKER_FILE = "simulated"
PAGE_LABEL = "Simulated prices: the demo's data, not a real market."
_SERVERS = (KAFKA_FOLDER, CLICKHOUSE_FOLDER)


def prepare(data: Path) -> None:
    """Clear an earlier demo's data. Raises DepthlineError if the folder holds other data or is in use."""
    if not is_demo(data) and any((data / name).exists() for name in (*_SERVERS, "logs")):
        raise DepthlineError(f"{data} holds data that is not the demo's: give --data another folder")
    if any(is_running(data / server) for server in _SERVERS):
        raise DepthlineError(f"{data} is in use: stop the other command, or give --data another folder")
    try:
        data.mkdir(parents=True, exist_ok=True)
        (data / _MARKER_FILE).write_text(
            "This folder holds the demo's simulated data. The next demo replaces it.\n"
        )
        for name in (*_SERVERS, "logs"):
            if (data / name).exists():
                shutil.rmtree(data / name)
    except OSError as error:
        raise DepthlineError(f"cannot use {data} for data: {error.strerror}") from None


def is_demo(data: Path) -> bool:
    return (data / _MARKER_FILE).exists()


def require_not_demo(data: Path) -> None:
    if is_demo(data):
        raise DepthlineError(f"{data} holds the demo's simulated data: give --data another folder")
