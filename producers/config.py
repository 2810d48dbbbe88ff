"""The part of a config that a producer runs, and where to read it again."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import NamedTuple

from depthline.config.settings import KafkaSettings, Settings
from depthline.records.record import MERGED
from depthline.runtime.errors import DepthlineError, suggestion

from . import merged
from .registry import feed_settings
from .settings import FeedSettings, Merging


class FeedConfig(NamedTuple):
    """A feed, or a merged feed's legs."""

    legs: dict[str, FeedSettings]
    """The legs that this producer runs. A feed that is not merged has one, with an empty name."""
    merging: Merging | None = None

    @classmethod
    def of(cls, name: str, table: Mapping[str, object], only: Collection[str] = ()) -> "FeedConfig":
        """With `only`, a merged feed's other legs are left out. Raises DepthlineError."""
        if table.get("type") != MERGED:
            return cls({"": feed_settings(name, table)})
        settings, tables = merged.parse(name, table)
        chosen = {leg: own for leg, own in tables.items() if leg in only or not only}
        legs = {leg: merged.leg_settings(name, leg, own) for leg, own in chosen.items()}
        return cls(legs, Merging(settings.confirm, [*tables]))

    @property
    def is_whole(self) -> bool:
        """Whether no other producer runs a leg of it."""
        return not self.merging or len(self.merging.legs) == len(self.legs)


class Config(NamedTuple):
    feeds: dict[str, FeedConfig]
    """The feeds that this producer runs."""
    silence_seconds: float
    peers: dict[str, FeedSettings]
    """Every `hyperliquid` feed and leg, by feed, wherever it runs. They share the venue's per-IP limits."""

    @classmethod
    def of(cls, settings: Settings, legs: Collection[str] = (), names: Collection[str] = ()) -> "Config":
        """With `names`, only those feeds run here.

        Reads the secrets' files. Raises DepthlineError if such a feed is invalid, or a name or leg unknown.
        """
        for name in names:
            if name not in settings.feeds:
                raise DepthlineError(f"the config has no feed {name}. {suggestion(name, settings.feeds)}")
        feeds = {name: FeedConfig.of(name, settings.feeds[name], legs) for name in names or settings.feeds}
        known = [leg for feed in feeds.values() if feed.merging for leg in feed.merging.legs]
        for leg in legs:
            if leg not in known:
                hint = suggestion(leg, known) if known else "Only a merged feed has legs"
                raise DepthlineError(f"the config has no leg {leg}. {hint}")
        return cls(feeds, settings.processor.silence_seconds, _peers(settings))


class ConfigSource(NamedTuple):
    changed: Callable[[], bool]
    """True once for each change."""
    load: Callable[[], Settings]
    """May block. Raises DepthlineError."""
    kafka: KafkaSettings
    """As the config had it at the start, before a local broker's address was filled in."""


def _peers(settings: Settings) -> dict[str, FeedSettings]:
    peers = {}
    for name, table in settings.feeds.items():
        with suppress(DepthlineError):  # another producer's mistake, or a variable that only it has
            for own in merged.parse(name, table)[1].values() if table.get("type") == MERGED else [table]:
                if own.get("type") == "hyperliquid":
                    peers[name] = feed_settings(name, own)
    return peers
