"""How the views read their arguments."""

import re

import pytest
from clickhouse_connect.driver.exceptions import DatabaseError

from depthline.records import times
from depthline.sinks import migrations, view_parameters
from tests.sql.results import ask, sql_time, steps, view
from tests.sql.scenario import END, START

VALUES = {"feed": "'hl'", "symbol": "'BTC'", "ts": START, "start": START, "end": END, "horizons": [1]}
NAMES = [
    (name, parameter, parameters)
    for name, query in migrations.view_queries().items()
    for parameters in [sorted(set(re.findall(r"\{(\w+):", query)))]
    for parameter in parameters
    if not name.startswith("_") and parameter.startswith(("feed", "symbol"))
]


def value_of(db, name, argument):
    """In ns."""
    seconds = db.query(f"SELECT toDecimal128(value, 9) FROM {name}(value = {argument})").first_row[0]
    return seconds * times.SECOND


@pytest.fixture
def read(db):
    def run(kind, argument):
        query = view_parameters.expand(f"SELECT {{value:{kind}}} AS value")
        db.command(f"CREATE OR REPLACE VIEW typed AS {query}")
        return value_of(db, "typed", argument)

    return run


def test_a_time_is_read_as_the_commands_read_it(read):
    epochs = ["1778002755", "1778002755.25", "1778002755250", "1778002755250001", "1778002755250000001"]
    for text in [*epochs, "978002755250", "20260505"]:
        assert read("Time", text) == read("Time", f"'{text}'") == times.parse(text), text
    for text in [
        "2026-05-05",
        "2026-05-05 17:39",
        "2026-05-05t17:39:15z",
        "2026-05-05 17:39:15 UTC",
        "2026-05-05T19:39:15.123456789+02:00",
        "1778002755250.000001",
        "1778002755.1234567891",
    ]:
        assert read("Time", f"'{text}'") == times.parse(text), text


def test_a_time_that_a_datetime64_parameter_took_is_the_same_time(read, db):
    db.command("CREATE VIEW plain AS SELECT {value:DateTime64(9, 'UTC')} AS value")
    for argument in [
        "toDate('2026-05-05')",
        "toDateTime('2026-05-05 10:00:00', 'UTC') - INTERVAL 1 HOUR",
        "fromUnixTimestamp64Nano(toInt64(5), 'UTC')",
        "'2026/05/05 10:00:00'",
        "100000",
        "-5",
        "'1960-01-01'",
        "1.5e9",
    ]:
        assert read("Time", argument) == value_of(db, "plain", argument), argument


def test_a_duration_is_seconds_or_has_units(read):
    seconds = {"5": 5, "-0.5": -0.5, "'2'": 2, "'500ms'": 0.5, "'1m'": 60, "'1h30m'": 5400, "'-1d'": -86_400}
    assert {argument: read("Duration", argument) / times.SECOND for argument in seconds} == seconds


@pytest.mark.parametrize(
    ("kind", "text"),
    [("Time", "05/06/2026"), ("Time", "17:39"), ("Time", "2026-05-05 17:39:00 EST"), ("Duration", "1 mile")],
)
def test_what_is_unclear_is_an_error_and_no_guess(read, kind, text):
    with pytest.raises(DatabaseError, match=r"(?i)parse"):
        read(kind, f"'{text}'")


@pytest.mark.parametrize(("name", "listed", "parameters"), NAMES, ids=[f"{n}-{p}" for n, p, _ in NAMES])
def test_a_list_of_names_is_an_error(stored, name, listed, parameters):
    values = {key: VALUES.get(key.partition("_")[0], 1) for key in parameters} | {listed: "['hl', 'BTC']"}
    with pytest.raises(DatabaseError, match=f"{listed} takes one name, not a list"):
        ask(stored, f"SELECT * FROM {name}({', '.join(f'{key} = {value}' for key, value in values.items())})")


def test_arguments_prune_by_key(stored):
    call = f"latency(start = {START // 10**6}, end = '{times.format_iso(END)}')"
    assert "ts_recv in [" in stored.raw_query(f"EXPLAIN indexes = 1 SELECT * FROM {call}").decode()
    call = f"book_at(feed = 'hl', symbol = 'BTC', ts = '{sql_time(START + 20 * times.SECOND)}')"
    plan = stored.raw_query(f"EXPLAIN indexes = 1 SELECT * FROM {call}", fmt="TSVRaw").decode()
    assert "symbol in ['BTC', 'BTC']" in plan and "feed in ['hl', 'hl']" in plan


@pytest.mark.parametrize("name", ["spread_bars", "ofi", "trade_bars"])
def test_a_bar_ends_where_the_next_starts_or_with_the_window(stored, book, window, name):
    bars = view(stored, name, **book.names, **window, step="1m")
    expected = [(ts, end) for ts, _, end in steps(window["start"], window["end"], 60)]
    assert [(bar["ts"], bar["ts_end"]) for bar in bars] == expected
