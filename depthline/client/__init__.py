"""The consumer client. It imports neither Faust nor ClickHouse."""

from .book import Book, Level, Order, OrderBook
from .live_books import subscribe
from .subscription import Subscription
from .topic_messages import messages

__all__ = ["Book", "Level", "Order", "OrderBook", "Subscription", "messages", "subscribe"]
