"""The rows of `asset_ctxs` in Hyperliquid's archive, as tickers."""

from depthline.kafka import topics

from ..books import Books
from ..fields import json_reader, parse_decimal, parse_signed
from .base import Decoder, handle_each

_PRICES = {
    "mark_price": "mark_px",
    "index_price": "oracle_px",
    "mid_price": "mid_px",
    "impact_bid_price": "impact_bid_px",
    "impact_ask_price": "impact_ask_px",
    "previous_day_price": "prev_day_px",
}
_OTHERS = {
    "open_interest": ("open_interest", parse_decimal),
    "day_notional": ("day_ntl_vlm", parse_decimal),
    "funding_rate": ("funding", parse_signed),
    "premium": ("premium", parse_signed),
}

_read_rows = json_reader(list[dict[str, str]])


class HyperliquidContexts(Decoder):
    venue = "hyperliquid"

    def frame(self, payload: bytes, books: Books) -> None:
        handle_each(_send_ticker, _read_rows(payload), books)


def _send_ticker(row: dict[str, str], books: Books) -> None:
    """An absent price is written as 0.0, or not at all."""
    if books.carries(row["coin"]):
        fields = {name: parse_decimal(row[column] or 0) or None for name, column in _PRICES.items()}
        for name, (column, parse) in _OTHERS.items():
            fields[name] = None if row[column] in ("", "NaN") else parse(row[column])
        books.out.send_numbered(topics.DERIVATIVE_TICKER, row["coin"], fields)
