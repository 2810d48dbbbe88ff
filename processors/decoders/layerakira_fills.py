"""LayerAkira's private stream: what happens to one account's orders."""

import re
from decimal import Decimal
from typing import Any

import msgspec

from depthline.config.limits import DEAD_LETTER_BYTES
from depthline.kafka import topics
from depthline.records import avro, numbers

from ..books.collection import Books
from ..books.outbox import Outbox
from ..books.rows import text
from .base import Decoder, read_json

# Statuses are an open set. One that is not here is never taken for a trade.
_KINDS = {
    "ACC": "accepted",
    "OPEN": "accepted",
    "CANCELLED": "cancelled",
    "EXPIRED": "expired",
    "OK": "expired",  # so the vendor's page shows an expiry
    "NOT_PROCESSED": "rejected",
    "FAILED_ROLLUP": "failed_rollup",
    "REIMBURSE": "reimbursed",
}
_TRADING = {"PARTIALLY_FILLED", "FILLED", "CLOSED"}
_KINDS_BY_KEY = {"report_type": "failed_request", "cancel_ticker_hash": "cancel_all", "tx_hash": "settlement"}
_FELT = re.compile(r"0[xX][0-9a-fA-F]{1,64}")


class _Envelope(msgspec.Struct):
    result: msgspec.Raw


class LayerAkiraFills(Decoder):
    """Nothing on this stream is ever sent again, so each outage is a row of its own."""

    venue = "layerakira"

    state: str = ""

    def frame(self, payload: bytes, books: Books) -> None:
        message = read_json(payload)
        if "error" not in message:
            self.tick(books)
        if is_fill(message):
            publish(message, payload, books.out)
        elif "id" not in message and "error" not in message:
            books.out.note("skipped", "message")

    def tick(self, books: Books) -> None:
        self._become("connected", None, books)

    def interrupted(self, reason: str, books: Books) -> None:
        self._become("outage", reason, books)

    def _become(self, state: str, cause: str | None, books: Books) -> None:
        if state != self.state:
            self.state = state
            account = _felt(books.options.account) or ""
            _send(books.out, "", {"account": account, "kind": state, "error": cause, "event": "{}"})


def is_fill(message: dict[str, Any]) -> bool:
    return "id" not in message and str(message.get("stream")).startswith("fills")


def publish(message: dict[str, Any], payload: bytes, out: Outbox) -> None:
    if len(payload) > DEAD_LETTER_BYTES:
        raise ValueError(f"an account's event is over the limit of {DEAD_LETTER_BYTES} bytes")
    event, pair = message["result"], message.get("pair")
    fields = {
        "account": _felt(event.get("client") or message["client"]),
        "status": _text(event.get("status")),
        "order_hash": _felt(event.get("hash") or event.get("order_hash") or event.get("entity_hash")),
        "side": {True: "sell", False: "buy", None: None}[event.get("is_sell_side")],
        "price": _number(event.get("fill_price")),
        "size": _number(event.get("fill_base_qty")),
        "quote_size": _number(event.get("fill_quote_qty")),
        "total_size": _number(event.get("acc_base_qty")),
        "total_quote_size": _number(event.get("acc_quote_qty")),
        "matcher_result": _text(event.get("matcher_result")),
        "error": _text(event.get("error_code_orderbook")),
        "report_type": _text(event.get("report_type")),
        "request_hash": _felt(event.get("req_hash") or event.get("cancel_ticker_hash")),
        "tx_hash": _felt(event.get("tx_hash")),
        "event": bytes(msgspec.json.decode(payload, type=_Envelope).result).decode(),
    }
    symbol = f"{text(pair['base'])}/{text(pair['quote'])}" if pair else ""
    _send(out, symbol, fields | {"kind": _kind(event, fields)})


def _kind(event: dict[str, Any], fields: dict[str, Any]) -> str:
    if "hash" not in event:
        return next((kind for key, kind in _KINDS_BY_KEY.items() if key in event), "other")
    if fields["error"]:
        return "rejected"
    if fields["status"] in _TRADING and fields["size"] and fields["price"] is not None:
        return "execution"
    return _KINDS.get(fields["status"], "other")


def _send(out: Outbox, symbol: str, fields: dict[str, Any]) -> None:
    unsaid = {field["name"]: None for field in avro.current(topics.FILLS).definition["fields"][4:]}
    out.send(
        topics.FILLS, symbol, unsaid | fields | {"run": out.run, "seq": out.next_seq(topics.FILLS, symbol)}
    )


def _felt(value: object) -> str | None:
    """Addresses and hashes come with and without leading zeros."""
    if value is None or value == "":
        return None
    return f"0x{int(text(value), 16):064x}" if _FELT.fullmatch(text(value)) else text(value)


def _text(value: object) -> str | None:
    return None if value is None else text(str(value))


def _number(value: object) -> Decimal | None:
    return None if value is None else numbers.to_decimal(numbers.parse(value))
