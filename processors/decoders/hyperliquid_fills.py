"""A Hyperliquid node's fills, as every vendor passes them on: executions, trades and liquidations."""

from collections.abc import Iterable
from typing import Any, Literal

from msgspec import Raw, Struct

from depthline.kafka import topics

from .._engine import InvalidInput
from ..books import Books
from ..checkpoint.v2 import NodeFillsV2
from ..fields import (
    BAD_INPUT,
    MILLISECOND,
    Milliseconds,
    Number,
    Text,
    Uint,
    json_reader,
    optional,
    parse_decimal,
    parse_node_size,
    parse_signed,
)
from ..outbox import Event, Outbox
from . import repeats, trades
from .base import Named

_BLOCKS_KEPT = 1024
"""Over a minute of blocks. Hydromancer replays up to 30 s."""

_MAX_UNPAIRED = 1000
_IDENTITY = ("trade_id", "user", "side", "order_id", "size")


class _Liquidation(Struct, rename="camel"):
    mark_px: Number
    method: Text
    liquidated_user: Text | None = None


class _Fill(Named, rename="camel"):
    px: Number
    sz: Number
    side: Literal["B", "A"]
    time: Milliseconds
    oid: Uint
    tid: Uint
    crossed: bool
    fee: Number
    closed_pnl: Number
    fee_token: Text | None = None
    start_position: Number = None
    dir: Text | None = None
    hash: Text | None = None
    tx_index: Uint | None = None
    cloid: Text | None = None
    twap_id: Uint | None = None
    builder: Text | None = None
    builder_fee: Number = None
    deployer_fee: Number = None
    priority_gas: Number = None
    liquidation: _Liquidation | None = None


class _Block(Struct):
    events: list[Raw]
    block_number: Uint | None = None


_read_fill, _read_block = json_reader(tuple[Text, _Fill]), json_reader(_Block)


def publish_block(line: bytes, books: Books, state: NodeFillsV2) -> None:
    """A line of a node's `node_fills_by_block`. Raises any of BAD_INPUT."""
    block = _read_block(line)
    publish(block.events, block.block_number, books, state)


def publish(items: Iterable[Raw], height: int | None, books: Books, state: NodeFillsV2) -> None:
    """Publishes one message's `[user, fill]` pairs. A bad one is dead-lettered, and affects no book."""
    out, identities = books.out, repeats.Identities()
    executions, liquidations, losses = [], {}, []
    for item in items:
        try:
            user, fill = _read_fill(item)
            if not books.carries(fill.coin):
                continue
            books.admit_fills(fill.coin)
            fields = _execution(user.lower(), fill, out) | {"height": height}
            identity = identities.of(fill.coin, *(fields[name] for name in _IDENTITY))
            if fill.liquidation and _is_liquidated(user.lower(), fill, fill.liquidation):
                mark_price = parse_decimal(fill.liquidation.mark_px)
                liquidations[identity] = fields | {
                    "method": fill.liquidation.method,
                    "mark_price": mark_price,
                }
            executions.append(Event(topics.EXECUTIONS, fill.coin, identity, fields))
        except BAD_INPUT as error:
            losses.append(out.reject(error))
    for execution in repeats.new_events(out, executions, state.seen, _BLOCKS_KEPT):
        out.send_event(execution)
        if liquidation := liquidations.get(execution.identity):
            out.send_event(execution._replace(topic=topics.LIQUIDATIONS, fields=liquidation))
        try:
            _pair(execution, out, state)
        except InvalidInput as error:
            losses.append(out.reject(error, execution.symbol))
    if losses:
        books.trade_status.interrupt(out, losses[0])
    books.note_fills(dict.fromkeys(execution.symbol for execution in executions))


def _execution(user: str, fill: _Fill, out: Outbox) -> dict[str, Any]:
    liquidated = fill.liquidation.liquidated_user if fill.liquidation else None
    return {
        "ts_event": trades.require_plausible(fill.time * MILLISECOND, out),
        "trade_id": fill.tid or None,
        "order_id": fill.oid,
        "user": user,
        "side": "buy" if fill.side == "B" else "sell",
        "price": parse_decimal(fill.px),
        "size": parse_node_size(fill.sz),
        "is_taker": fill.crossed,
        "fee": parse_signed(fill.fee),
        "fee_token": fill.fee_token,
        "closed_pnl": parse_signed(fill.closed_pnl),
        "start_position": optional(parse_signed, fill.start_position),
        "direction": fill.dir,
        "tx_hash": fill.hash if fill.hash and fill.hash.strip("0x") else None,
        "tx_index": fill.tx_index,
        "client_id": fill.cloid,
        "twap_id": fill.twap_id,
        "builder": optional(str.lower, fill.builder),
        "builder_fee": optional(parse_signed, fill.builder_fee),
        "deployer_fee": optional(parse_signed, fill.deployer_fee),
        "priority_gas": optional(parse_signed, fill.priority_gas),
        "liquidated_user": optional(str.lower, liquidated),
    }


def _is_liquidated(user: str, fill: _Fill, liquidation: _Liquidation) -> bool:
    """Both sides of the trade carry `liquidation`. If it names no wallet, infer the liquidated side."""
    if liquidation.liquidated_user:
        return user == liquidation.liquidated_user.lower()
    return fill.crossed if liquidation.method == "market" else "Liquidated" in (fill.dir or "")


def _pair(execution: Event, out: Outbox, state: NodeFillsV2) -> None:
    """Sends the trade once both of its fills have come, which may be in two messages. Raises InvalidInput."""
    fields = execution.fields
    if (trade_id := fields["trade_id"]) is None:
        return
    key = f"{execution.ts_event} {trade_id} {execution.symbol}"
    if not (other := state.unpaired.pop(key, None)):
        state.unpaired[key] = fields["user"], fields["side"], fields["is_taker"]
        if len(state.unpaired) > _MAX_UNPAIRED:  # some fills have no other side
            del state.unpaired[next(iter(state.unpaired))]
        return
    user, side, is_taker = other
    if side == fields["side"] or is_taker == fields["is_taker"]:
        raise InvalidInput(f"the fills of trade {trade_id} are not a buy and a sell with one taker")
    users = {side: user, fields["side"]: fields["user"]}
    trade = {name: fields[name] for name in ("ts_event", "trade_id", "price", "size")}
    trade |= {"side": side if is_taker else fields["side"], "buyer": users["buy"], "seller": users["sell"]}
    trades.send(out, Event(topics.TRADES, execution.symbol, trade_id, trade))
