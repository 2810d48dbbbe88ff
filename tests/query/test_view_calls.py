"""What `sql`, `export` and `connect` do about the arguments of views."""

import warnings
from unittest.mock import patch

import pyarrow.parquet as pq
import pytest

from depthline import DepthlineError
from depthline.cli import main
from depthline.query.view_calls import BookCheck, with_intervals_in_seconds
from tests.sinks.outputs import SAMPLES
from tests.sql import scenario
from tests.sql.recording import load, load_topic
from tests.sql.scenario import END, START

WINDOW = f"feed = 'hl', symbol = 'BTC', start = {START}, end = {END}"


@pytest.mark.parametrize(
    ("view", "name", "interval", "seconds"),
    [
        ("spread_bars", "step", "INTERVAL 1 MINUTE", 60),
        ("spread_bars", "step", "/* ) */ interval '2 minute' -- it's\n", 120),
        ("ofi", "step", "toIntervalMillisecond(2500)", 2.5),
        ("markouts", "horizon", "INTERVAL -1 MINUTE", -60),
    ],
)
def test_an_interval_keeps_its_unit(api, depthline, tmp_path, view, name, interval, seconds):
    typed, plain = (f"SELECT * FROM {view}({name} = {value}, {WINDOW})" for value in (interval, seconds))
    assert depthline("sql", typed) == depthline("sql", plain) != ""
    expected = api.query(plain).to_arrow()
    assert api.query(typed).to_arrow() == expected
    depthline("export", "parquet", typed, tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet").num_rows == expected.num_rows


def test_a_month_is_refused(api):
    with pytest.raises(DepthlineError, match="INTERVAL 1 MONTH has no fixed length"):
        api.query(f"SELECT * FROM ofi({WINDOW}, step = INTERVAL 1 MONTH)")


@pytest.mark.parametrize(
    "query",
    [
        "SELECT 'ofi(step = INTERVAL 1 MINUTE)', 'it\\'s ofi(step = INTERVAL 1 DAY)'",
        "SELECT 1 -- ofi(step = INTERVAL 1 MONTH)",
        "SELECT if(step = INTERVAL 1 MINUTE, 1, 2) FROM ofi(start = now() - INTERVAL 1 MONTH, step = 1)",
        "SELECT * FROM ofi(step = INTERVAL 1 MINUTE",
    ],
)
def test_any_other_interval_is_left_alone(query):
    assert with_intervals_in_seconds(query) == query


@pytest.mark.parametrize(
    ("call", "warning"),
    [
        (
            "book_at(feed = 'hl', symbol = 'btc', ts = %d)",
            "book_at: feed hl has no symbol btc. Did you mean BTC?",
        ),
        ("book_at(feed = 'akiro', symbol = 'BTC', ts = %d)", "has no feed akiro. Did you mean akira?"),
        ("orders_at(feed = 'hl2', symbol = 'BTC', ts = %d)", "orders_at: feed hl2 has no orders"),
        (
            f"feed_agreement(feed_a = 'hl', feed_b = 'akira', symbol = 'BTC', start = {START}, end = %d)",
            "feed akira has no symbol BTC. Did you mean BTC/USDC?",
        ),
    ],
)
def test_a_book_that_is_not_stored_gets_a_warning_and_no_rows(
    api, stored_settings, configure, capsys, call, warning
):
    query = f"SELECT * FROM {call % END}"
    assert main(["sql", query, *configure(stored_settings)]) == 0
    output = capsys.readouterr()
    assert output.out == "" and warning in output.err
    with pytest.warns(UserWarning) as caught:
        assert api.query(query).to_arrow().num_rows == 0
    assert [warning in str(each.message) for each in caught] == [True]


def test_a_parameter_is_looked_up_too_and_a_stored_book_gets_no_warning(api):
    query = f"SELECT * FROM orders_at(feed = lower('HL'), symbol = 'BTC', ts = {START}), "
    query += f"book_at(feed = 'hl', symbol = {{s:String}}, ts = {START})"
    with pytest.warns(UserWarning, match="Did you mean BTC"):
        api.query(query, s="btc")
    with warnings.catch_warnings(action="error"):
        api.query(query, s="BTC")


def test_only_the_views_of_orders_need_an_order_level_feed(stored):
    of_orders = ["orders_at", "top_makers", "order_lifetimes", "queue_history", "fill_rates"]
    query = ", ".join(f"{view}(feed = 'hl2', symbol = 'BTC')" for view in [*of_orders, "book_at", "quotes"])
    assert [warning.partition(":")[0] for warning in BookCheck(stored).warnings(query, {})] == of_orders


def test_a_feed_without_a_book_is_warned_of_only_where_a_view_needs_one(db):
    load(db, scenario.second_feed())
    load_topic(db, "trades", [SAMPLES["trades"] | {"feed": "prints"}])
    query = """
        trade_bars(feed = 'prints', symbol = 'BTC'), wallet_stats(feed = 'prints', symbol = 'BTC'),
        cross_markouts(feed_a = 'prints', symbol_a = 'BTC', feed_b = 'hl2', symbol_b = 'BTC'),
        cross_markouts(feed_a = 'hl2', symbol_a = 'BTC', feed_b = 'prints', symbol_b = 'BTC'),
        trade_bars(feed = 'prints', symbol = 'btc'), trade_bars(feed = 'print', symbol = 'BTC')
    """
    assert BookCheck(db).warnings(query, {}) == [
        "cross_markouts: feed prints has no book_diffs of BTC",
        "trade_bars: feed prints has no symbol btc. Did you mean BTC?",
        "trade_bars: the database has no feed print. Did you mean prints?",
    ]


def test_a_book_is_looked_up_until_it_is_found(db):
    check, query = BookCheck(db), "orders_at(feed = 'hl', symbol = 'BTC')"
    assert check.warnings(query, {})
    load(db, scenario.troubled())
    assert not check.warnings(query, {})
    with patch.object(db, "query") as lookup:
        assert not check.warnings(query, {})
    lookup.assert_not_called()


def test_an_interval_in_a_list_of_horizons_is_refused():
    with pytest.raises(DepthlineError, match="horizons takes no INTERVAL"):
        with_intervals_in_seconds(f"SELECT * FROM wallet_stats({WINDOW}, horizons = [1, INTERVAL 1 MINUTE])")
