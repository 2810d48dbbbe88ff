"""`depthline.connect`."""

import re
import sys
import tracemalloc
from decimal import Decimal
from pathlib import Path
from urllib.parse import quote

import pandas as pd
import pyarrow as pa
import pytest

import depthline
from depthline import DepthlineError
from depthline.config.settings import Settings
from depthline.local.servers import with_clickhouse
from depthline.sinks.migrations import migrate
from tests.client.examples import examples
from tests.sql import scenario
from tests.support.commands import servers_in, write_config

BOOK = "SELECT * FROM book_at(feed = 'hl', symbol = {s:String}, ts = {at:DateTime64(9, 'UTC')})"


@pytest.fixture
def config(stored_settings, tmp_path):
    return write_config(tmp_path / "depthline.toml", Settings(clickhouse=stored_settings))


def test_a_book_is_floats_or_exact_in_each_library(api, book):
    ts = next(ts for ts in book.seen if ts > scenario.at(30) and ts % 1000)
    result = api.query(BOOK, s="BTC", at=pd.Timestamp(ts, tz="UTC").tz_convert("Asia/Tokyo"))
    exact, frame = result.to_arrow(exact=True), result.to_pandas()
    best = book.tops(ts, ts + 1)[0][2]
    assert (exact["price"][0].as_py(), exact["size"][0].as_py()) == (best.bid_price, best.bid_size)
    assert list(frame["size"]) == [float(size) for size in exact["size"].to_pylist()]
    assert (frame["price"].dtype, frame["side"][0], frame["ts_recv"][0].value) == ("float64", "bid", ts)
    assert result.to_pandas(exact=True)["size"].tolist() == exact["size"].to_pylist()

    polars = pytest.importorskip("polars", reason="needs the polars extra")
    assert result.to_polars()["price"].dtype == polars.Float64
    assert result.to_polars(exact=True)["size"].to_list() == exact["size"].to_pylist()


def test_a_float_is_the_nearest_at_any_depth_and_width(api):
    query = """SELECT toDecimal256(number, 18) / 1000 AS price, [price] AS nested, price * price AS wide,
        if(number = 1, NULL, price) AS maybe FROM numbers(5000); """
    table = api.query(query).to_arrow().to_pydict()
    assert table["price"] == [n / 1000 for n in range(5000)] == [price for (price,) in table["nested"]]
    assert table["wide"] == [float(Decimal(n * n).scaleb(-6)) for n in range(5000)]
    assert table["maybe"][:3] == [0, None, 0.002]


def test_a_null_does_not_round_an_id(api):
    frame = api.query("SELECT arrayJoin([NULL, 18446744073709551615]) AS id -- ends in a comment").to_pandas()
    assert frame["id"][1] == 2**64 - 1 and frame["id"].isna()[0]


def test_an_empty_result_has_its_columns(api):
    frame = api.query(BOOK, s="BTC", at="2020-01-01").to_pandas()
    assert (len(frame), frame["price"].dtype) == (0, "float64")


def test_a_parameter_stays_text(api):
    text = "'); DROP TABLE trades; -- %s {x:String}\t\\"
    assert api.query("SELECT {sql:String} AS v, '%' AS p", sql=text).to_arrow()["v"].to_pylist() == [text]


def test_a_long_parameter_arrives_whole(api):
    names = [f"é{number}\r\n--" for number in range(2000)]
    assert (
        api.query("SELECT {names:Array(String)} AS names", names=names).to_arrow()["names"][0].as_py()
        == names
    )


def test_batches_hold_little_of_a_large_result_and_can_be_left_early(api):
    result, rows, peak = api.query("SELECT number FROM numbers(20000000)"), 0, 0
    before = pa.total_allocated_bytes()
    tracemalloc.start()
    try:
        for batch in result.batches():
            rows, peak = rows + batch.num_rows, max(peak, pa.total_allocated_bytes() - before)
        peak += tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert rows == 20_000_000 and peak < 8 * rows / 10

    endless = api.query("SELECT number FROM system.numbers").batches()
    assert next(endless).num_rows
    endless.close()
    assert api.query("SELECT 1").to_arrow().num_rows == 1


@pytest.mark.parametrize(
    ("call", "problem"),
    [
        (lambda db: db.query("SELECT nope").to_pandas(), "nope"),
        (lambda db: db.query("SELECT {s:String}").to_arrow(), "`s` is not set"),
        (lambda db: db.query("SELECT 1", s=1), "no placeholder for s"),
        (lambda db: db.query(sql="SELECT 1"), "SQL as its first argument"),
        (lambda db: db.query(5), "sql must be a string"),
        (lambda db: db.query("SELECT {s:String}", {"s": "BTC"}), r"by name: write \*\*"),
        (lambda db: db.query("SELECT 1").to_pandas(decimals=True), "no argument decimals"),
        (lambda db: db.query("SELECT 1").batches(exact="no"), "exact must be True or False"),
        (
            lambda db: db.query("SELECT toDecimal256('1e-30', 36) AS x").to_arrow(exact=True),
            r"round\(x, 18\)",
        ),
        (
            lambda db: db.query(
                "SELECT number, throwIf(number = 5e6, 'midway') FROM numbers(1e7)"
            ).to_arrow(),
            "midway",
        ),
    ],
)
def test_a_mistake_is_named(api, call, problem):
    with pytest.raises(DepthlineError, match=problem):
        call(api)


def test_a_missing_library_names_its_extra(api, monkeypatch):
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(DepthlineError, match=re.escape("install depthline[polars]")):
        api.query("SELECT 1").to_polars()


def test_a_url_with_its_password(stored_settings):
    login = f"://{stored_settings.username}:{quote(stored_settings.password, safe='')}@"
    with depthline.connect(
        stored_settings.url.replace("://", login), database=stored_settings.database
    ) as db:
        assert db.query("SELECT * FROM trades").to_arrow().num_rows


@pytest.mark.parametrize(
    ("location", "problem"),
    [
        ("no-such-folder", "is not a URL, a config file or a data folder"),
        ("clickhouse://me:hunter2@127.0.0.1:1", "location must look like"),
        ("me:hunter2@127.0.0.1:1", "location must look like"),
        ("http://me:hunter2@127.0.0.1:1/?database=x", "database=NAME"),
        (8123, "location must be"),
    ],
)
def test_a_location_that_names_no_server(location, problem):
    with pytest.raises(DepthlineError, match=problem) as error:
        depthline.connect(location)
    assert "hunter2" not in str(error.value)
    assert not Path("no-such-folder").exists()


def test_a_data_folders_engine_runs_until_it_is_closed(tmp_path):
    with with_clickhouse(Settings(), tmp_path) as local:
        migrate(local.clickhouse)
        db = depthline.connect(tmp_path)
    with db:
        result = db.query("SELECT count() FROM trades")
        assert result.to_arrow().num_rows == 1
    assert not servers_in(tmp_path)
    with pytest.raises(DepthlineError, match="the database is closed"):
        result.to_arrow()

    batches = depthline.connect(tmp_path).query("SELECT 1").batches()  # nothing else refers to the database
    assert sum(batch.num_rows for batch in batches) == 1


def test_the_manuals_example_runs(config):
    (source,) = examples("queries.md")
    exec(source.replace("depthline-data", str(config)), names := {})
    assert names["bars"]["spread_bps"].notna().any()
