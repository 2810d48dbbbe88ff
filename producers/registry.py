"""Every type of feed."""

from collections.abc import Mapping

from depthline.config.parser import convert
from depthline.runtime.errors import DepthlineError, suggestion

from .connection import AnyConnection
from .feeds import hydromancer, hyperliquid, layerakira, quicknode, sodex
from .settings import FeedSettings

FEEDS: dict[str, type[AnyConnection]] = {
    "hydromancer-l2": hydromancer.Hydromancer,
    "hyperliquid": hyperliquid.Hyperliquid,
    "layerakira": layerakira.LayerAkira,
    "quicknode-l4-book": quicknode.L4Book,
    "quicknode-l4-updates": quicknode.L4Updates,
    "sodex": sodex.Sodex,
}


def feed_settings(name: str, table: Mapping[str, object]) -> FeedSettings:
    """Check one `[feeds.NAME]` table. Raises DepthlineError."""
    kind = table.get("type")
    if kind is None:
        raise DepthlineError(f"feeds.{name}.type is missing: choose from {', '.join(FEEDS)}")
    if not isinstance(kind, str) or kind not in FEEDS:
        raise DepthlineError(f"feeds.{name}.type: {kind!r} is not a choice. {suggestion(str(kind), FEEDS)}")
    return convert(dict(table), FEEDS[kind].Settings, f"feeds.{name}")
