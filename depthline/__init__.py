"""Depthline: order books that are either right or say that they are not."""

TYPE_CHECKING = False  # typing's own takes longer to import than all the rest of this file

__all__ = [
    "Book",
    "Database",
    "DepthlineError",
    "Event",
    "KafkaSettings",
    "Level",
    "Order",
    "OrderBook",
    "Result",
    "Secret",
    "Subscription",
    "Ticker",
    "Trade",
    "connect",
    "messages",
    "stream",
    "subscribe",
]

if TYPE_CHECKING:
    from .client import (
        Book,
        Event,
        Level,
        Order,
        OrderBook,
        Subscription,
        Ticker,
        Trade,
        messages,
        stream,
        subscribe,
    )
    from .config.secrets import Secret
    from .config.settings import KafkaSettings
    from .query.api import Database, connect
    from .query.result import Result
    from .runtime.errors import DepthlineError
else:
    _MODULES = {
        "Database": "query.api",
        "DepthlineError": "runtime.errors",
        "KafkaSettings": "config.settings",
        "Result": "query.result",
        "Secret": "config.secrets",
        "connect": "query.api",
    }

    def __getattr__(name: str) -> object:
        """Imports on first use, since every command passes through here."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from importlib import import_module

        return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'client')}"), name)

    def __dir__() -> list[str]:
        return __all__
