"""Restarts a local server that has died, and warns before its disk is full."""

import logging
import shutil
from collections import defaultdict
from pathlib import Path
from time import monotonic

from depthline.config.limits import MIB
from depthline.config.settings import Settings
from depthline.runtime.errors import DepthlineError

from . import lease
from .servers import CLICKHOUSE_FOLDER, KAFKA_FOLDER, SUPERVISORS

log = logging.getLogger(__name__)

_MAX_RESTARTS = 3
_RESTART_WINDOW_MINUTES = 10
_WARNING_INTERVAL_SECONDS = 600
_LOW_FRACTION = 0.1
_LOW_BYTES = 10_240 * MIB
"""A disk is nearly full when less than both of these is free."""
_FULL_BYTES = 16 * MIB
"""A failed write frees its space, so a full disk may not report 0 bytes free."""


class Upkeep:
    """Supervises the servers that `settings` does not name. The caller must hold their leases."""

    def __init__(self, settings: Settings, data: Path) -> None:
        addresses = {
            KAFKA_FOLDER: settings.kafka.bootstrap_servers,
            CLICKHOUSE_FOLDER: settings.clickhouse.url,
        }
        self._folders = [data / name for name, address in addresses.items() if not address]
        self._restarts: dict[Path, list[float]] = defaultdict(list)
        self._next_warning = 0.0

    def check(self) -> None:
        """Blocks while a server restarts. Raises DepthlineError if it cannot, or keeps dying."""
        for folder in self._folders:
            try:
                self._warn_of_low_disk(folder)
                if not lease.is_running(folder):
                    self._restart(folder)
            except OSError as error:
                raise DepthlineError(f"cannot use {folder} for data: {error.strerror}") from None

    def _restart(self, folder: Path) -> None:
        death = f"the local {folder.name} has died"
        if shutil.disk_usage(folder).free < _FULL_BYTES:
            raise DepthlineError(f"{death}, and the disk of {folder} is full: free some space")
        since = monotonic() - 60 * _RESTART_WINDOW_MINUTES
        recent = [moment for moment in self._restarts[folder] if moment > since]
        if len(recent) >= _MAX_RESTARTS:
            raise DepthlineError(
                f"{death} {len(recent) + 1} times in {_RESTART_WINDOW_MINUTES} minutes: {lease.cause(folder)}"
            )
        self._restarts[folder] = [*recent, monotonic()]
        log.warning("%s: %s. Starting it again", death, lease.cause(folder))
        lease.restart(folder, SUPERVISORS[folder.name])
        log.info("the local %s is back", folder.name)

    def _warn_of_low_disk(self, folder: Path) -> None:
        if monotonic() < self._next_warning:
            return
        disk = shutil.disk_usage(folder)
        if disk.free < min(_LOW_BYTES, _LOW_FRACTION * disk.total):
            self._next_warning = monotonic() + _WARNING_INTERVAL_SECONDS
            log.warning(
                "the disk of %s has only %s MiB free, and nothing is stored once it is full: "
                "free some space, or set clickhouse.retention_days",
                *(folder, f"{disk.free // MIB:,}"),
            )
