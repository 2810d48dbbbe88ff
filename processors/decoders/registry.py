"""The decoder of each feed type."""

from depthline.records.record import LEG_TYPES, Source
from depthline.runtime.errors import DepthlineError, suggestion

from .base import Decoder
from .hydromancer import Hydromancer
from .hyperliquid import Hyperliquid
from .hyperliquid_contexts import HyperliquidContexts
from .hyperliquid_node import HyperliquidNode
from .layerakira import LayerAkira
from .layerakira_fills import LayerAkiraFills
from .quicknode import QuickNodeBook, QuickNodeUpdates
from .sodex import Sodex
from .tardis_books import TardisBooks
from .tardis_events import TardisLiquidations, TardisTickers, TardisTrades

DECODERS: dict[str, type[Decoder]] = {
    "hydromancer-l2": Hydromancer,
    "hyperliquid": Hyperliquid,
    "layerakira": LayerAkira,
    "quicknode-l4-book": QuickNodeBook,
    "quicknode-l4-updates": QuickNodeUpdates,
    "sodex": Sodex,
}
PRIVATE_DECODERS: dict[str, type[Decoder]] = {"layerakira": LayerAkiraFills}
IMPORT_DECODERS: dict[str, type[Decoder]] = {
    "hyperliquid": Hyperliquid,
    "hyperliquid-contexts": HyperliquidContexts,
    "hyperliquid-node": HyperliquidNode,
    "tardis-books": TardisBooks,
    "tardis-liquidations": TardisLiquidations,
    "tardis-tickers": TardisTickers,
    "tardis-trades": TardisTrades,
}


def decoder_for(source: Source, *, is_imported: bool = False) -> type[Decoder]:
    if is_imported:
        return IMPORT_DECODERS[source.type]
    known = PRIVATE_DECODERS if source.private else DECODERS
    kind = "feed type with a private stream" if source.private else "feed type"
    if source.leg:
        known, kind = {name: known[name] for name in LEG_TYPES if name in known}, "type that a leg can have"
    if source.type not in known:
        raise DepthlineError(
            f"feed {source.feed}: {source.type:.60} is not a {kind}. {suggestion(source.type, known)}"
        )
    return known[source.type]
