"""LayerAkira's private stream: what happens to one account's orders."""

import re
from decimal import Decimal
from typing import Any

import msgspec
from msgspec import UNSET, Raw, Struct, UnsetType

from depthline.config.limits import DEAD_LETTER_BYTES
from depthline.kafka import topics

from .._engine import InvalidInput
from ..books import Books
from ..checkpoint.v2 import FillsV2
from ..fields import NULL, Number, Text, json_reader, parse_decimal, require_text
from .base import Decoder

# The venue may add statuses. An unknown one is never treated as a trade.
_KINDS = {
    "ACC": "accepted",
    "OPEN": "accepted",
    "CANCELLED": "cancelled",
    "EXPIRED": "expired",
    "OK": "expired",  # as the vendor's docs show an expiry
    "NOT_PROCESSED": "rejected",
    "FAILED_ROLLUP": "failed_rollup",
    "REIMBURSE": "reimbursed",
}
_TRADING = {"PARTIALLY_FILLED", "FILLED", "CLOSED"}
_FELT = re.compile(r"0[xX][0-9a-fA-F]{1,64}")

_Hash = Text | UnsetType | None


class Envelope(Struct):
    """The fields common to public and private frames."""

    stream: Any = None
    id: Any = UNSET
    error: Any = UNSET
    result: Raw = NULL

    @property
    def is_reply(self) -> bool:
        return self.id is not UNSET or self.error is not UNSET

    @property
    def is_fill(self) -> bool:
        return self.id is UNSET and str(self.stream).startswith("fills")


class Pair(Struct):
    base: Text
    quote: Text

    @property
    def symbol(self) -> str:
        return f"{self.base}/{self.quote}"


class _Frame(Struct):
    result: Raw
    pair: Pair | None = None
    client: Any = None


class _Event(Struct):
    """The kind of event is determined by which of the UNSET-default fields are present."""

    client: Text | None = None
    status: Any = None
    hash: _Hash = UNSET
    order_hash: Text | None = None
    entity_hash: Text | None = None
    is_sell_side: bool | None = None
    fill_price: Number = None
    fill_base_qty: Number = None
    fill_quote_qty: Number = None
    acc_base_qty: Number = None
    acc_quote_qty: Number = None
    matcher_result: Any = None
    error_code_orderbook: Any = None
    report_type: Any = UNSET
    req_hash: Text | None = None
    cancel_ticker_hash: _Hash = UNSET
    tx_hash: _Hash = UNSET


read_envelope, _read_frame, _read_event = json_reader(Envelope), json_reader(_Frame), json_reader(_Event)


class LayerAkiraFills(Decoder):
    """The venue never replays this stream, so each outage is published as a row."""

    venue = "layerakira"

    def __init__(self) -> None:
        self._last_kind = ""

    def frame(self, payload: bytes, books: Books) -> None:
        message = read_envelope(payload)
        if message.error is UNSET:
            self.tick(books)
        if message.is_fill:
            publish(payload, books)
        elif not message.is_reply:
            books.out.note("skipped", "message")

    def tick(self, books: Books) -> None:
        self._report("connected", None, books)

    def interrupted(self, reason: str, books: Books) -> None:
        self._report("outage", reason, books)

    def save(self) -> FillsV2:
        return FillsV2(self._last_kind)

    def restore(self, saved: Raw) -> None:
        self._last_kind = msgspec.msgpack.decode(saved, type=FillsV2).last_kind

    def _report(self, kind: str, cause: str | None, books: Books) -> None:
        if kind != self._last_kind:
            self._last_kind = kind
            account = _felt(books.options.account) or ""
            books.out.send_numbered(
                topics.FILLS, "", {"account": account, "kind": kind, "error": cause, "event": "{}"}
            )


def publish(payload: bytes, books: Books) -> None:
    """Sends an account's event. Raises any of BAD_INPUT."""
    if len(payload) > DEAD_LETTER_BYTES:
        raise InvalidInput(f"an account's event is over the limit of {DEAD_LETTER_BYTES} bytes")
    frame = _read_frame(payload)
    event = _read_event(frame.result)
    if not (account := _felt(event.client or msgspec.convert(frame.client, Text))):
        raise InvalidInput("an event names no account")
    fields = {
        "account": account,
        "status": _text(event.status),
        "order_hash": _felt(event.hash or event.order_hash or event.entity_hash),
        "side": {True: "sell", False: "buy", None: None}[event.is_sell_side],
        "price": _number(event.fill_price),
        "size": _number(event.fill_base_qty),
        "quote_size": _number(event.fill_quote_qty),
        "total_size": _number(event.acc_base_qty),
        "total_quote_size": _number(event.acc_quote_qty),
        "matcher_result": _text(event.matcher_result),
        "error": _text(event.error_code_orderbook),
        "report_type": _text(event.report_type),
        "request_hash": _felt(event.req_hash or event.cancel_ticker_hash),
        "tx_hash": _felt(event.tx_hash),
        "event": bytes(frame.result).decode(),
    }
    symbol = frame.pair.symbol if frame.pair else ""
    books.out.send_numbered(topics.FILLS, symbol, fields | {"kind": _kind(event, fields)})


def _kind(event: _Event, fields: dict[str, Any]) -> str:
    if event.hash is UNSET:
        marks = {
            "failed_request": event.report_type,
            "cancel_all": event.cancel_ticker_hash,
            "settlement": event.tx_hash,
        }
        return next((kind for kind, mark in marks.items() if mark is not UNSET), "other")
    if fields["error"]:
        return "rejected"
    if fields["status"] in _TRADING and fields["size"] and fields["price"] is not None:
        return "execution"
    return _KINDS.get(fields["status"], "other")


def _felt(value: _Hash) -> str | None:
    """Normalizes an address or hash, since the venue's leading zeros vary."""
    if not value:
        return None
    return f"0x{int(value, 16):064x}" if _FELT.fullmatch(value) else value


def _text(value: object) -> str | None:
    return None if value in (None, UNSET) else require_text(str(value))


def _number(value: Number) -> Decimal | None:
    return None if value is None else parse_decimal(value)
