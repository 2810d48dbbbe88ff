"""Applies a changed config while the streams run."""

import asyncio
import logging
from collections.abc import Callable
from time import monotonic

from confluent_kafka import KafkaException

from depthline.config.settings import Settings
from depthline.kafka import errors
from depthline.runtime import metrics
from depthline.runtime.errors import DepthlineError

from . import timing
from .config import Config, ConfigSource
from .fleet import Fleet

log = logging.getLogger(__name__)


class Reloader:
    def __init__(self, source: ConfigSource, fleet: Fleet, select: Callable[[Settings], Config]) -> None:
        self.has_reloaded = False
        self._source, self._fleet, self._select = source, fleet, select
        self._in_force_gauge = metrics.CONFIG_IN_FORCE.labels("producer")
        self._in_force_gauge.set(1)

    async def run(self) -> None:
        """Reload at each change, until cancelled. Whatever blocks runs on a thread."""
        refusal, retry_at = None, 0.0
        while True:
            is_changed = self._source.changed()
            # A refused config may only be waiting for a secret's file, or for Kafka.
            if is_changed or (refusal and monotonic() >= retry_at):
                earlier, refusal = refusal, await self._reload()
                retry_at = monotonic() + timing.RELOAD_RETRY_INTERVAL
                if refusal:
                    self._in_force_gauge.set(0)
                    if is_changed or refusal != earlier:
                        log.error("config not reloaded: %s; the old one stays in force", refusal)
            await asyncio.sleep(0.1)

    async def _reload(self) -> str | None:
        """Reload the config. If it is rejected, nothing changes and the cause is returned."""
        try:
            settings = await asyncio.to_thread(self._source.load)
            config = await asyncio.to_thread(self._select, settings)
            plans = await asyncio.to_thread(self._fleet.plan, config)
        except (DepthlineError, KafkaException) as error:
            return errors.describe(error)
        except Exception as error:  # a bug must not stop the streams
            log.exception("internal error in reloading the config")
            return f"internal error: {error!r}"
        self.has_reloaded = True
        await self._fleet.apply(config, plans)
        needs_restart = settings.kafka != self._source.kafka
        self._in_force_gauge.set(not needs_restart)
        if needs_restart:
            log.error("config reloaded, except for [kafka]: a change there needs a restart")
        else:
            log.info("config reloaded")
        return None
