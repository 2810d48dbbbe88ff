"""The part of a config that a producer runs, and where to read it again."""

from collections.abc import Callable, Collection, Mapping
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
    """Those that run here. A feed that is not merged has one, with no name."""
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
    silence_seconds: float

    @classmethod
    def of(cls, settings: Settings, legs: Collection[str] = ()) -> "Config":
        """Reads the secrets' files. Raises DepthlineError if a feed is invalid, or one of `legs` unknown."""
        feeds = {name: FeedConfig.of(name, table, legs) for name, table in settings.feeds.items()}
        known = [leg for feed in feeds.values() if feed.merging for leg in feed.merging.legs]
        for leg in legs:
            if leg not in known:
                hint = suggestion(leg, known) if known else "Only a merged feed has legs"
                raise DepthlineError(f"the config has no leg {leg}. {hint}")
        return cls(feeds, settings.processor.silence_seconds)

    def of_type(self, feed_type: str) -> dict[str, FeedSettings]:
        """Return the feeds and legs of that type, by feed."""
        return {
            name: leg
            for name, feed in self.feeds.items()
            for leg in feed.legs.values()
            if leg.type == feed_type
        }


class ConfigSource(NamedTuple):
    changed: Callable[[], bool]
    """True once for each change."""
    load: Callable[[], Settings]
    """May block. Raises DepthlineError."""
    kafka: KafkaSettings
    """As the config had it at the start, before a local broker's address was filled in."""
