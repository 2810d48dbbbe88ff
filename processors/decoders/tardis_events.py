"""Tardis's trades, liquidations and tickers. A frame is one row, with its cells by column."""

import re
from decimal import Decimal

from depthline.kafka import topics

from .._engine import InvalidInput
from ..books import Books
from ..fields import json_reader, parse_decimal, parse_signed
from ..outbox import Event, Outbox
from . import trades
from .base import Decoder

_Row = dict[str, str]
_read_row = json_reader(_Row)

_TICKER_NUMBERS = {
    "mark_price": parse_decimal,
    "index_price": parse_decimal,
    "open_interest": parse_decimal,
    "funding_rate": parse_signed,
}


class _Rows(Decoder):
    venue = ""  # the file names it

    def frame(self, payload: bytes, books: Books) -> None:
        row = _read_row(payload)
        if books.carries(symbol := row["symbol"]):
            try:
                self._send(row, books.out)
            except InvalidInput as error:
                books.out.reject(error, symbol)

    def _send(self, row: _Row, out: Outbox) -> None:
        raise NotImplementedError


class TardisTrades(_Rows):
    def _send(self, row: _Row, out: Outbox) -> None:
        out.send_event(Event(topics.TRADES, row["symbol"], 0, _trade_fields(row, out)))

    def tick(self, books: Books) -> None:
        books.trade_status.confirm(books.out)


class TardisLiquidations(_Rows):
    def _send(self, row: _Row, out: Outbox) -> None:
        """Tardis has no order id. The row's time substitutes for it, so that rows are not deduplicated."""
        absent = {"order_id": out.now, "user": "", "method": "", "mark_price": Decimal(0)}
        out.send_numbered(topics.LIQUIDATIONS, row["symbol"], _trade_fields(row, out) | absent)


class TardisTickers(_Rows):
    def _send(self, row: _Row, out: Outbox) -> None:
        """A number that cannot be stored exactly is omitted, and the rest of the row is kept."""
        funding = row["funding_timestamp"]
        fields: dict[str, object] = {
            "ts_event": _time(row["timestamp"]),
            "ts_funding": _time(funding) if funding not in ("", "0") else None,
        }
        for name, parse in _TICKER_NUMBERS.items():
            try:
                fields[name] = parse(row[name]) if row[name] else None
            except InvalidInput as error:
                out.reject(f"{name} is left out: {error}", row["symbol"])
        out.send_numbered(topics.DERIVATIVE_TICKER, row["symbol"], fields)


def _trade_fields(row: _Row, out: Outbox) -> dict[str, object]:
    """A liquidation's side is that of the liquidated wallet, as in Tardis."""
    if (side := row["side"].lower()) not in ("buy", "sell"):
        raise InvalidInput("a trade's side is unknown")
    price, size = parse_decimal(row["price"]), parse_decimal(row["amount"])
    if not (price and size):
        raise InvalidInput("a trade's price or amount is 0")
    number = int(row["id"]) if re.fullmatch("[0-9]{1,19}", row["id"]) else 0
    return {
        "ts_event": trades.require_plausible(_time(row["timestamp"]), out),
        "trade_id": number if 0 < number < 2**63 else None,
        "side": side,
        "price": price,
        "size": size,
    }


def _time(text: str) -> int:
    if not re.fullmatch("[1-8][0-9]{15}", text):
        raise InvalidInput(f"{text!r:.40} is not a time in microseconds")
    return int(text) * 1000
