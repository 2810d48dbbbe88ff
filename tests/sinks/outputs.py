"""One message for each output topic, with every optional field set."""

from decimal import Decimal

from depthline.kafka import topics

TS = 1_778_002_756_123_456_789
PRICE = Decimal("62963.5")
SIZE = Decimal("0.000000000000000001")

_BOOK = {"feed": "hl", "venue": "hyperliquid", "symbol": "BTC", "ts_recv": TS}
_EVENT = _BOOK | {"ts_event": TS - 1_000_000, "run": TS - 5, "seq": 1}
_STATE = _EVENT | {"height": 987_654_321, "status": "live"}
_SNAPSHOT = _STATE | {"is_snapshot": True, "depth_limit": 20, "total_rows": 1, "part": 0, "parts": 1}
_BID = {"price": PRICE, "size": SIZE, "orders": 3}
_QUOTES = {"bid": _BID, "ask": {"price": PRICE + 1, "size": Decimal("12.5"), "orders": 1}}
_ORDER = {
    "action": "add",
    "order_status": "open",
    "user": "0xabc",
    "side": "bid",
    "price": PRICE,
    "size": SIZE,
    "order_id": -1,
    "priority": 1 << 40,
    "detail": {
        "ts_placed": TS - 2_000_000,
        "order_type": "Limit",
        "time_in_force": "Alo",
        "client_id": "0x01",
        "reduce_only": False,
        "is_trigger": True,
        "trigger_condition": "Price above 62000",
        "trigger_price": Decimal(62000),
        "is_position_tpsl": False,
    },
}
_EXECUTION = {"side": "buy", "price": PRICE, "size": SIZE, "quote_size": Decimal("0.25")}
_FILL = _EVENT | {"trade_id": 7, "order_id": 9, "user": "0xabc", "side": "buy", "price": PRICE, "size": SIZE}
_RATE = Decimal("-0.0000125")

SAMPLES = {
    topics.BOOK_DIFFS: _SNAPSHOT | {"rows": [{"side": "bid", **_BID}]},
    topics.ORDER_DIFFS: _SNAPSHOT | {"rows": [_ORDER]},
    topics.TOP_OF_BOOK: _STATE | _QUOTES,
    topics.BOOK_STATUS: _STATE | {"reason": "snapshot"},
    topics.TRADES: _EVENT | _EXECUTION | {"trade_id": 7, "buyer": "0xabc", "seller": "0xdef"},
    topics.VENUE_QUOTES: _EVENT | _QUOTES | {"height": 987_654_321},
    topics.FILLS: {
        **_BOOK,
        **_EXECUTION,
        "run": TS - 5,
        "seq": 1,
        "account": "0x0a",
        "kind": "execution",
        "status": "PARTIALLY_FILLED",
        "order_hash": "0x0b",
        "total_size": Decimal(2),
        "total_quote_size": Decimal(125927),
        "matcher_result": "OK",
        "error": "NONE",
        "report_type": "ORDER",
        "request_hash": "0x0c",
        "tx_hash": "0x0d",
        "event": '{"status":"PARTIALLY_FILLED"}',
    },
    topics.INSTRUMENTS: {
        **_BOOK,
        "kind": "perp",
        "name": "BTC/USDC",
        "base": "BTC",
        "quote": "USDC",
        "tick_size": Decimal("0.5"),
        "lot_size": SIZE,
        "is_active": True,
    },
    topics.DEAD_LETTERS: {
        **_BOOK,
        "stage": "processor",
        "topic": "raw.hl",
        "partition": 0,
        "offset": 41,
        "cause": "not JSON",
        "payload": b"\xff{",
    },
    topics.DISAGREEMENTS: _BOOK | {"height": 987_654_321, "leg": "qn", "ts_start": TS - 7, "ts_end": TS},
    topics.LEG_STATUS: _BOOK | {"leg": "qn", "status": "down", "reason": "disconnected"},
    topics.LEG_ARRIVALS: {
        **{name: _BOOK[name] for name in ("feed", "venue", "ts_recv")},
        "leg": "qn",
        "stream": 1,
        "height": 987_654_321,
        "is_first": True,
    },
    topics.EXECUTIONS: {
        **_FILL,
        **dict.fromkeys(("fee", "closed_pnl", "start_position"), Decimal("-0.25")),
        **dict.fromkeys(("builder_fee", "deployer_fee", "priority_gas"), SIZE),
        "is_taker": False,
        "fee_token": "USDC",
        "direction": "Close Short",
        "height": 987_654_321,
        "tx_hash": "0x0d",
        "tx_index": 2,
        "client_id": "0x01",
        "twap_id": 5,
        "builder": "0xb0b",
        "liquidated_user": "0xdef",
    },
    topics.LIQUIDATIONS: _FILL | {"method": "market", "mark_price": PRICE},
    topics.DERIVATIVE_TICKER: {
        **_EVENT,
        **{f"{name}_price": PRICE for name in ("mark", "index", "mid", "impact_bid", "impact_ask")},
        **dict.fromkeys(("open_interest", "day_volume", "day_notional"), Decimal(18000)),
        "funding_rate": _RATE,
        "ts_funding": TS + 1_000_000,
        "premium": _RATE,
        "previous_day_price": PRICE,
    },
    topics.FUNDING: _EVENT | {"funding_rate": _RATE, "premium": _RATE},
    topics.ORDER_STATUSES: {
        **_EVENT,
        **_ORDER["detail"],
        **{name: _ORDER[name] for name in ("user", "side", "price", "size")},
        "order_id": 9,
        "height": 987_654_321,
        "status": "untriggered",
        "original_size": SIZE,
    },
    topics.TRADE_STATUS: _BOOK
    | {"leg": "qn", "status": "refused", "reason": "permission denied", "ts_missing_since": TS - 9},
}


def level_change(number, rows=1):
    """The book-diffs message that follows `number - 1` others."""
    levels = [
        {"side": "bid", "price": PRICE - row, "size": Decimal(number), "orders": 1} for row in range(rows)
    ]
    changed = {
        "ts_recv": TS + number,
        "seq": number,
        "is_snapshot": False,
        "total_rows": rows,
        "rows": levels,
    }
    return SAMPLES[topics.BOOK_DIFFS] | changed
