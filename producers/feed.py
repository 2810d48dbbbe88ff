"""The state that a feed's streams share. It outlives their connections, and a change of the settings."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import Generic, TypeVar, cast

from depthline.config.secrets import Secret
from depthline.records.record import Source
from depthline.runtime import metrics
from depthline.runtime.errors import DepthlineError

from .clock import Clock
from .rate_limit import RateLimit, RateLimiter
from .settings import FeedSettings, Merging
from .sharding import Shard
from .transports.rest import RestClient

S = TypeVar("S", bound=FeedSettings)
T = TypeVar("T")

log = logging.getLogger(__name__)


class Feed(Generic[S]):
    """Each leg of a merged feed is one of these."""

    def __init__(self, name: str, settings: S, leg: str = "") -> None:
        self.name, self.leg = name, leg
        self.title = f"feed {name}, leg {leg}" if leg else f"feed {name}"
        self.merging: Merging | None = None
        self.settings = settings
        self.shards = settings.shards()
        self.silence_seconds: float = 0
        """The processors' setting. With 0, a venue's silence is not reported either."""
        self.peers: Mapping[str, FeedSettings] = {}
        """See `Config.peers`."""
        self.last_ran: int | None = None
        """The time of the raw topic's last record at startup: 0 if it has expired, None for a new topic."""
        self.reconfigured = asyncio.Event()
        """Set, and replaced, when the settings change."""
        self.clock = Clock(name)
        self.rest = RestClient(self.clock.compare_with_date)
        self._shared: dict[object, object] = {}
        self._last_secrets: dict[str, str] = {}

    def reconfigure(self, settings: S, shards: list[Shard]) -> None:
        self.settings, self.shards = settings, shards
        self._last_secrets.clear()
        self.reconfigured.set()
        self.reconfigured = asyncio.Event()

    def source(self, shard: Shard) -> Source:
        return Source(self.name, self.settings.type, shard.stream, shard.private, self.leg)

    def options(self, shard: Shard) -> dict[str, object]:
        """Return the payload of the stream's `open` record."""
        return self.settings.options(shard) | (self.merging._asdict() if self.merging else {})

    def secret(self, name: str) -> str:
        """Return the setting's value at this moment.

        A file that is missing or invalid may be in the middle of its rotation, so its last value is used.
        """
        configured: Secret = getattr(self.settings, name)
        if configured.path:
            try:
                value = configured.current()
                self.settings.check_secret(name, value)
                self._last_secrets[name] = value
            except (DepthlineError, ValueError) as error:
                log.error("%s: %s; using the file's last value", self.title, error)
        return self._last_secrets.get(name, str(configured))

    def secrets(self) -> list[str]:
        return [self.secret(name) for name in self.settings.secret_names()]

    def count_skipped(self, what: str, amount: int = 1) -> None:
        metrics.SKIPPED.labels(self.name, what).inc(amount)

    def shared(self, key: object, factory: Callable[[], T]) -> T:
        """Return the feed's object for `key`, creating it with `factory` on first use.

        `key` must hold every setting that the object keeps.
        """
        if key not in self._shared:
            self._shared[key] = factory()
        return cast(T, self._shared[key])

    def rate_limiter(self, limit: RateLimit) -> RateLimiter:
        return self.shared(limit, partial(RateLimiter, limit))
