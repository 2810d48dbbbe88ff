"""The consumer client. It never imports Faust, and imports ClickHouse's driver only to stream history."""

from .book import Book, Level, Order, OrderBook
from .event_stream import stream
from .events import Event, Ticker, Trade
from .live_books import subscribe
from .subscription import Subscription
from .topic_messages import messages

__all__ = [
    "Book",
    "Event",
    "Level",
    "Order",
    "OrderBook",
    "Subscription",
    "Ticker",
    "Trade",
    "messages",
    "stream",
    "subscribe",
]
