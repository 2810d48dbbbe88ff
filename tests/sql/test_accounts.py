"""The views of your own account."""

from collections import defaultdict
from fractions import Fraction

import pytest

from tests.conftest import unique
from tests.sql import scenario
from tests.sql.account import Account
from tests.sql.market import DIRECTION, EARLIER, SECOND, at
from tests.sql.pricing import markout
from tests.sql.recording import load_topic, overlap_ns
from tests.sql.results import assert_rows, view


@pytest.fixture(
    params=[(-3, 351), (30.7, 120), (150, 300)], ids=["all", "before the outage", "after the outage"]
)
def window(request):
    return dict(zip(("start", "end"), map(at, request.param), strict=True))


def active_orders(start, end):
    return [order for order in scenario.own_account().orders if any(start <= ts < end for ts in order.states)]


def outage_ns(start, end):
    return overlap_ns(scenario.own_account().outages, start, end)


def test_the_scenario_has_each_way_for_an_account_to_go_wrong():
    orders = scenario.own_account().orders
    assert any(order.missed_size for order in orders)
    assert any(fill.has_failed and fill.was_heard for order in orders for fill in order.fills)
    assert {state for order in orders for state in order.states.values()} >= {
        "filled",
        "cancelled",
        "expired",
    }


def test_account_orders_have_their_last_state_and_what_settled(stored, window):
    expected, end = [], window["end"]
    for order in active_orders(**window):
        first, last = min(order.states), max(ts for ts in order.states if ts < end)
        state, fills = order.states[last], order.settled(0, end)
        size, quote = sum(fill.size for fill in fills), sum(fill.size * fill.price for fill in fills)
        failed = [fill for fill in order.fills if fill.was_heard and fill.has_failed and fill.ts < end]
        was_heard = not outage_ns(first, end if state in ("open", None) else last)
        expected.append(
            {"order_hash": order.hash, "symbol": order.symbol, "side": order.side, "state": state}
            | {"ts_first": first, "ts_last": last, "fills": len(fills)}
            | {"filled_size": size, "filled_quote_size": quote}
            | {"average_price": float(quote / size) if size else None}
            | {"failed_size": sum(fill.size for fill in failed), "missed_size": order.missed_size}
            | {"is_complete": order.adds_up and was_heard}
        )
    expected.sort(key=lambda row: row["ts_first"])
    assert_rows(view(stored, "account_orders", feed="akira", **window), expected)


def by_average_cost(fills):
    """Of (signed size, price), in order."""
    position = average = realized = 0
    for size, price in fills:
        closed = min(abs(size), abs(position)) if size * position < 0 else 0
        realized += closed * (price - average) * (1 if position > 0 else -1)
        if position + size:
            average = ((abs(position) - closed) * average + (abs(size) - closed) * price) / abs(
                position + size
            )
        position += size
    return position, average, realized


def test_positions_are_by_average_cost(stored, window):
    by_pair = defaultdict(list)
    for order in active_orders(**window):
        by_pair[order.symbol].append(order)
    rows, expected = view(stored, "positions", feed="akira", **window), []
    for symbol, orders in sorted(by_pair.items()):
        timed = sorted(
            (f.ts, f.size * DIRECTION[o.side], f.price) for o in orders for f in o.settled(**window)
        )
        fills = [(size, price) for _, size, price in timed]
        position, average, realized = by_average_cost(fills)
        expected.append(
            {"symbol": symbol, "fills": len(fills), "volume": sum(abs(size) for size, _ in fills)}
            | {"notional": sum(abs(size) * price for size, price in fills), "position": position}
            | {"quote_change": -sum(size * price for size, price in fills)}
            | {"average_price": float(average), "realized_pnl": float(realized)}
            | {"outage_seconds": outage_ns(**window) / SECOND}
            | {"is_complete": not outage_ns(**window) and all(order.adds_up for order in orders)}
        )
    assert_rows(rows, expected)


def test_fill_markouts_are_of_the_executions_that_settled(stored, window):
    book, expected = scenario.other_venue(), []
    for order in active_orders(**window):
        for fill in order.settled(**window) if order.symbol == book.symbol else []:
            trade = {"ts_recv": fill.ts, "side": order.side, "price": fill.price, "size": fill.size}
            expected.append(
                markout(book, trade, 15, book.mid(fill.ts))
                | {"order_hash": order.hash, "is_complete": order.adds_up and not outage_ns(**window)}
            )
    expected.sort(key=lambda row: row["ts_recv"])
    assert_rows(view(stored, "fill_markouts", **book.names, **window, horizon=15), expected)


def ts(second):
    return at(EARLIER + second)


@pytest.fixture
def account():
    account = Account(unique("f"))
    account.connect(ts(0))
    return account


@pytest.fixture
def ask_about(stored, account):
    def ask(name, first=0, last=100, **more):
        load_topic(stored, "fills", account.events)
        return view(stored, name, feed=account.feed, start=ts(first), end=ts(last), **more)

    return ask


def test_the_profit_of_a_closed_position_is_exact(account, ask_about):
    buy, sell = account.place(ts(1), "buy"), account.place(ts(2), "sell")
    tiny = Fraction(1, 10**18)
    account.execute(ts(3), buy, 100 + tiny, 1)
    account.execute(ts(4), buy, 101, 2)
    account.execute(ts(5), sell, 103, 1)
    account.execute(ts(6), sell, 99, 2)
    assert_rows(
        ask_about("positions"),
        [{"position": 0, "average_price": None, "realized_pnl": -1 - tiny, "is_complete": True}],
    )


def test_a_failure_undoes_one_equal_execution_even_from_after_the_window(account, ask_about):
    order = account.place(ts(1), "buy")
    fills = [account.execute(ts(second), order, price, 1) for second, price in {2: 10, 3: 10, 4: 12}.items()]
    account.fail(ts(200), order, fills[1])
    account.execute(ts(201), order, 10, 1)
    rows = ask_about("fill_markouts", symbol="BTC/USDC:router", horizon=1)
    assert_rows(rows, [{"ts_recv": ts(second), "is_complete": True} for second in (2, 4)])


def test_a_failure_of_one_match_leaves_the_rest_of_its_execution(account, ask_about):
    order = account.place(ts(1), "sell")
    account.execute(ts(2), order, 11, 4)
    account.send(ts(3), "failed_rollup", order, price=14, size=1)
    assert_rows(ask_about("fill_markouts", symbol="BTC/USDC", horizon=1), [{"price": 10, "size": 3}])
    assert_rows(ask_about("positions"), [{"position": -3, "quote_change": 30, "is_complete": True}])


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("failed_rollup", {"price": 10, "size": 2}),
        ("failed_rollup", {}),
        ("execution", {"price": 10, "size": 1, "side": None}),
        ("cancelled", {"total_size": Fraction(2)}),
    ],
    ids=["a failure of no known execution", "a failure of no amount", "no side", "a missed fill"],
)
def test_events_that_do_not_add_up_leave_a_position_incomplete(account, ask_about, kind, fields):
    order = account.place(ts(1), "buy")
    account.execute(ts(2), order, 10, 1)
    account.send(ts(3), kind, order, **fields)
    assert_rows(ask_about("positions"), [{"position": 1, "outage_seconds": 0, "is_complete": False}])


def test_only_an_orders_own_reports_change_its_state(account, ask_about):
    reports = [
        ("accepted", "ACC", "closed", {"matcher_result": "SLIPPAGE"}),
        ("rejected", "NOT_PROCESSED", "rejected", {"error": "NOT_ENOUGH_BALANCE"}),
        ("other", "CLOSED", "closed", {}),
        ("other", "SCHEDULED_TO_CANCEL", "open", {}),
        ("other", "ADDED_LATER", None, {}),
    ]
    for n, (kind, status, state, fields) in enumerate(reports, 1):
        order = account.place(ts(n), "buy")
        account.report(ts(n + 0.1), order, kind, status, state, **fields)
        account.send(ts(n + 0.2), "failed_request", order, error="NO_ORDERS_WITH_THIS_ID")
        account.send(ts(n + 0.3), "settlement", order)
    account.send(ts(9), "cancel_all", symbol="BTC/USDC")
    expected = [
        {"state": state, "status": status, "error": f.get("error")} for _, status, state, f in reports
    ]
    assert_rows(ask_about("account_orders"), expected)


def test_no_positions_is_no_rows_only_while_connected(account, ask_about):
    account.disconnect(ts(50))
    assert ask_about("positions", 0, 50) == []
    unknown = {"symbol": None, "volume": None, "position": None, "realized_pnl": None, "is_complete": False}
    assert_rows(ask_about("positions", -5, 60), [unknown | {"outage_seconds": 15}])
