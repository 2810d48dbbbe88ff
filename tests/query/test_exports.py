import csv
import gzip
import math
from decimal import Decimal
from fractions import Fraction
from itertools import groupby, product

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from depthline.cli import main
from depthline.kafka import topics
from depthline.query.exports import paging
from depthline.records import times
from tests.conftest import unique
from tests.sinks.outputs import SAMPLES
from tests.sql import scenario
from tests.sql.market import EARLIER, at, levels, top
from tests.sql.recording import load_topic

PEERS = "needs the peers extra: pip install -c constraints.txt -e '.[peers]'"
FROM, TO = at(30.7), at(340)
LAST_YEAR = at(EARLIER)


@pytest.fixture
def tardis(depthline, tmp_path, monkeypatch):
    monkeypatch.setattr(paging, "PAGE_ROWS", 400)
    depthline("export", "tardis", "hl", "BTC", tmp_path / "new", "--from", FROM, "--to", TO)
    return tmp_path / "new"


def read(path):
    with gzip.open(path, "rt", newline="") as file:
        return list(csv.DictReader(file))


def true_books(book, start=FROM, end=TO):
    """By microsecond, the book from each time that it changed. It is empty while it is not live."""
    edges = [edge for period in book.live for edge in period]
    books, last = {}, None
    for ts in sorted(ts for ts in {start, *book.seen, *edges} if start <= ts < end):
        sides = {
            side: [level[:2] for level in levels(book.orders(ts) or {}, side)] for side in ("bid", "ask")
        }
        if sides != last:
            books[ts // 1000] = last = sides
    return books


def number(text):
    return Fraction(text) if text else None


def test_the_tardis_files_hold_the_true_book_and_trades(tardis, book):
    expected = true_books(book)

    rows = read(tardis / "incremental_book_L2.csv.gz")
    assert ",".join(rows[0]) == "exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price,amount"
    assert (rows[0]["exchange"], rows[0]["symbol"]) == ("hyperliquid", "BTC")
    rebuilt, sizes, snapshots = {}, {}, []
    for (local, is_snapshot), message in groupby(
        rows, lambda row: (int(row["local_timestamp"]), row["is_snapshot"])
    ):
        if is_snapshot == "true":
            snapshots.append(local)
        sizes |= {(row["side"], Fraction(row["price"])): Fraction(row["amount"]) for row in message}
        rebuilt[local] = {
            side: sorted(
                ((p, size) for (s, p), size in sizes.items() if s == side and size), reverse=side == "bid"
            )
            for side in ("bid", "ask")
        }
    assert rebuilt == expected
    assert snapshots == [FROM // 1000]

    deep = read(tardis / "book_snapshot_25.csv.gz")
    assert list(deep[0])[4:8] == ["asks[0].price", "asks[0].amount", "bids[0].price", "bids[0].amount"]
    assert len(deep[0]) == 104
    assert {
        int(row["local_timestamp"]): {
            side: [
                (Fraction(price), Fraction(row[f"{side}s[{i}].amount"]))
                for i in range(25)
                if (price := row[f"{side}s[{i}].price"])
            ]
            for side in ("bid", "ask")
        }
        for row in deep
    } == expected

    quotes = read(tardis / "quotes.csv.gz")
    assert list(quotes[0])[4:] == ["ask_amount", "ask_price", "bid_price", "bid_amount"]
    tops = {first // 1000: tuple(best) for first, _, best in book.tops(FROM, TO)}
    assert {
        int(row["local_timestamp"]): tuple(
            number(row[n]) for n in ("bid_price", "bid_amount", "ask_price", "ask_amount")
        )
        for row in quotes
    } == tops | {last // 1000: tuple(top({})) for _, last in book.live}

    trades = sorted(
        (t for t in book.messages["trades"] if FROM <= t["ts_recv"] < TO), key=lambda t: t["ts_recv"]
    )
    assert [
        (int(row["timestamp"]), int(row["id"]), row["side"], Fraction(row["price"]), Fraction(row["amount"]))
        for row in read(tardis / "trades.csv.gz")
    ] == [(t["ts_event"] // 1000, t["trade_id"], t["side"], t["price"], t["size"]) for t in trades]


def test_parquet_of_a_table_is_exact_in_order_and_paged(depthline, book, tmp_path, monkeypatch):
    monkeypatch.setattr(paging, "PAGE_ROWS", 500)
    path = tmp_path / "orders.parquet"
    output = depthline("export", "parquet", "order_diffs", path, "--feed", "hl", "--from", FROM)
    table, sent = pq.read_table(path), book.messages["order-diffs"]
    expected = [
        (message["ts_recv"], row["action"], row["order_id"] % 2**64, row["price"], row["size"])
        for message in sent
        for row in message["rows"]
        if message["ts_recv"] >= FROM
    ]
    columns = [
        table["ts_recv"].cast(pa.int64()),
        *table.select(["action", "order_id", "price", "size"]).columns,
    ]
    assert list(zip(*(column.to_pylist() for column in columns), strict=True)) == expected
    assert output == f"{path}: {len(expected):,} rows\n"
    assert table.schema.field("price").type == pa.decimal128(38, 18)
    layout = pq.read_metadata(path)
    assert max(layout.row_group(i).num_rows for i in range(layout.num_row_groups)) <= 500 < len(expected)


def test_a_repeated_trade_is_exported_once_though_its_repeat_is_on_another_page(
    depthline, book, tmp_path, monkeypatch
):
    monkeypatch.setattr(paging, "PAGE_ROWS", 30)
    depthline("export", "parquet", "trades", tmp_path / "t", "--feed", "hl", "--symbol", "BTC")
    exported = pq.read_table(tmp_path / "t")["trade_id"].to_pylist()
    assert sorted(exported) == [trade["trade_id"] for trade in book.messages["trades"]]


def sample(topic, feed, **changed):
    """Of `changed`, only the fields that the topic has."""
    changed = {"feed": feed, "ts_recv": LAST_YEAR, "ts_event": LAST_YEAR} | changed
    return {name: changed.get(name, value) for name, value in SAMPLES[topic].items()}


def ns_rows(path):
    table = pq.read_table(path)
    in_ns = [f.with_type(pa.int64()) if pa.types.is_timestamp(f.type) else f for f in table.schema]
    return table.cast(pa.schema(in_ns)).to_pylist()


@pytest.mark.parametrize(
    "topic", ["executions", "liquidations", "derivative-ticker", "order-statuses", "trade-status"]
)
def test_parquet_of_records_has_every_field_once_in_the_order_of_arrival(
    depthline, stored, tmp_path, monkeypatch, topic
):
    monkeypatch.setattr(paging, "PAGE_ROWS", 4)
    feed, sent = unique("f"), []
    for n in range(15):  # three to a frame, with the venue's times and the ids against that order
        when = {"ts_recv": LAST_YEAR + n // 3, "ts_event": LAST_YEAR - n // 3}
        if topic == topics.DERIVATIVE_TICKER:
            when["ts_event"] = LAST_YEAR - n
        ids = dict.fromkeys(("trade_id", "order_id"), 99 - n)
        sent.append(sample(topic, feed, **when, **ids, seq=n + 1, leg=f"leg{n % 3}"))
    load_topic(stored, topic, [*reversed(sent), *(m | {"symbol": "ETH"} for m in sent)])
    delay = 2 if topic in topics.BY_VENUE_TIME else 0
    load_topic(stored, topic, [m | {"ts_recv": m["ts_recv"] + delay} for m in sent])

    filters = "--feed", feed, "--symbol", "BTC", "--from", LAST_YEAR + 1, "--to", LAST_YEAR + 4
    depthline("export", "parquet", topics.table_name(topic), tmp_path / "t", *filters)
    assert ns_rows(tmp_path / "t") == sent[3:12]


def test_funding_goes_by_when_it_was_settled_and_not_by_when_it_was_fetched(depthline, stored, tmp_path):
    feed, hour = unique("f"), 3600 * times.SECOND
    rates = [
        sample("funding", feed, ts_event=LAST_YEAR + n * hour, ts_recv=LAST_YEAR + fetched * hour)
        for n, fetched in enumerate([1, 9, 3, 9, 5])
    ]
    load_topic(stored, "funding", rates)
    window = "--from", LAST_YEAR + hour, "--to", LAST_YEAR + 4 * hour
    depthline("export", "parquet", "funding", tmp_path / "f", "--feed", feed, *window)
    assert ns_rows(tmp_path / "f") == rates[1:4]


def test_a_negative_number_is_the_same_in_every_format(depthline, stored, api, tmp_path):
    feed = unique("f")
    fees = ["-99999999999999999999.999999999999999999", "-100", "-0.3", "-0.000000000000000001"]
    sent = [sample("executions", feed, trade_id=n, fee=Decimal(fee)) for n, fee in enumerate(fees)]
    load_topic(stored, "executions", sent)
    query = f"SELECT fee, toString(fee) AS text FROM executions WHERE feed = '{feed}' ORDER BY fee"
    for name, delimiter in (("CSV", ","), ("TSV", "\t")):
        lines = depthline("sql", query, "--format", name).splitlines()
        assert list(csv.reader(lines, delimiter=delimiter)) == [[fee, fee] for fee in fees]

    depthline("export", "parquet", query, tmp_path / "q")
    assert pq.read_table(tmp_path / "q")["fee"].to_pylist() == [*map(Decimal, fees)]
    assert api.query(query).to_arrow(exact=True)["fee"].to_pylist() == [*map(Decimal, fees)]
    assert api.query(query).to_arrow()["fee"].to_pylist() == [*map(float, fees)]


def test_a_payload_is_exported_as_bytes(depthline, stored, tmp_path):
    letter = {"feed": "x", "venue": "", "symbol": "", "ts_recv": at(0), "stage": "sink", "topic": "trades"}
    load_topic(stored, "dead-letters", [letter | {"partition": 0, "cause": "bad", "payload": b"\xff\x00"}])
    depthline("export", "parquet", "dead_letters", tmp_path / "d")
    assert pq.read_table(tmp_path / "d")["payload"].to_pylist() == [b"\xff\x00"]


@pytest.mark.parametrize("reader", ["pandas", "polars", "duckdb"])
def test_each_reader_gets_a_querys_exact_values(depthline, tmp_path, reader):
    module = pytest.importorskip(reader, reason=PEERS)
    largest, path = "99999999999999999999.999999999999999999", str(tmp_path / "q.parquet")
    query = f"""
        SELECT toDecimal256('{largest}', 18) AS `a price`, [toDecimal256('1.5', 36)] AS sizes,
            CAST('ask', 'Enum8(''bid'', ''ask'')') AS side,
            toDateTime('2026-05-05 17:00:00', 'UTC') AS ts -- done
    """
    depthline("export", "parquet", query, path)
    price, sizes, side, ts = {
        "pandas": lambda: module.read_parquet(path).iloc[0],
        "polars": lambda: module.read_parquet(path).row(0),
        "duckdb": lambda: module.read_parquet(path).fetchall()[0],
    }[reader]()
    assert (price, list(sizes), side) == (Decimal(largest), [Decimal("1.5")], "ask")
    assert ts.timestamp() * times.SECOND == times.parse("2026-05-05T17:00Z")


def test_floats_can_be_multiplied_in_duckdb_and_logged_in_pandas(depthline, book, tmp_path):
    duckdb, path = pytest.importorskip("duckdb", reason=PEERS), str(tmp_path / "top.parquet")
    depthline("export", "parquet", "top_of_book", path, "--feed", "hl", "--floats")
    bids = [message.get("bid") for message in book.messages["top-of-book"]]
    assert None in bids
    assert duckdb.read_parquet(path).select("bid_price * bid_size").fetchall() == [
        (bid and float(bid["price"]) * float(bid["size"]),) for bid in bids
    ]
    assert np.log(pd.read_parquet(path)["bid_price"]).tolist() == pytest.approx(
        [math.log(bid["price"]) if bid else math.nan for bid in bids], nan_ok=True
    )


def test_floats_are_the_nearest_at_any_depth_and_width(depthline, tmp_path):
    query = """
        WITH toDecimal128('0.3', 18) AS d
        SELECT toDecimal256('1e30', 36) AS wide, toDecimal32('0.3', 1) AS narrow, [[d, NULL]] AS lists,
            [CAST((d, 7), 'Tuple(price Decimal(38, 18), orders UInt8)')] AS levels, map(d, [d]) AS sizes
    """
    depthline("export", "parquet", query, tmp_path / "q", "--floats")
    assert pq.read_table(tmp_path / "q").to_pylist() == [
        {
            "wide": 1e30,
            "narrow": 0.3,
            "lists": [[0.3, None]],
            "levels": [{"price": 0.3, "orders": 7}],
            "sizes": [(0.3, [0.3])],
        }
    ]


def test_several_feeds_and_symbols_are_exported_and_one_without_rows_is_named(
    stored, stored_settings, configure, capsys, tmp_path
):
    feeds, path = [unique("f") for _ in range(3)], tmp_path / "t"
    symbols = "A", "it's", "C"
    load_topic(stored, "trades", [sample("trades", feed, symbol=s) for feed in feeds for s in symbols])
    load_topic(stored, "funding", [sample("funding", feeds[0], symbol="D")])
    options = [f"--feed={feed}" for feed in feeds[:2]] + ["--symbol=A", "--symbol=it's", "--symbol=D"]
    assert main(["export", "parquet", "trades", str(path), *options, *configure(stored_settings)]) == 0
    assert sorted((row["feed"], row["symbol"]) for row in ns_rows(path)) == sorted(
        product(feeds[:2], symbols[:2])
    )
    (warning,) = capsys.readouterr().err.splitlines()[1:]
    assert warning.endswith(f"feeds {feeds[0]} and {feeds[1]} have no trades of D")


def test_an_empty_table_or_range_is_refused_with_the_times_that_have_rows(refusal, stored, tmp_path):
    feed, when = unique("f"), [LAST_YEAR + n * times.SECOND for n in range(6)]
    rows = [sample("trades", feed, ts_recv=when[n], trade_id=n) for n in (0, 1, 4, 5)]
    load_topic(stored, "trades", rows)
    market, iso = ("--feed", feed, "--symbol", "BTC"), [*map(times.format_iso, when)]
    assert refusal(
        "export", "parquet", "trades", tmp_path / "t", *market, "--from", iso[2], "--to", iso[4]
    ) == (
        f"depthline: feed {feed} has no trades of BTC from {iso[2]} to {iso[4]}. "
        f"Rows are stored from {iso[0]} to {iso[1]}, and from {iso[4]} to {iso[5]}"
    )
    for table in ("liquidations", "funding", "executions", "book_diffs"):
        line = refusal("export", "parquet", table, tmp_path / "t", *market)
        assert line == f"depthline: feed {feed} has no {table} of BTC"
    line = refusal("export", "tardis", feed, "BTC", tmp_path / "t")
    assert line == f"depthline: feed {feed} has no book_diffs of BTC"
    assert not (tmp_path / "t").exists()


def test_tardis_files_with_no_row_at_all_are_refused(refusal, book, tmp_path):
    assert refusal("export", "tardis", "hl", "BTC", tmp_path / "out", "--to", at(-10)) == (
        f"depthline: the book of BTC on feed hl was not live before {times.format_iso(at(-10))}. "
        f"Nearest live: {times.format_iso(book.live[0][0])}"
    )
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["trade"], "Did you mean trades?"),
        (["trades", "--feed", "akria"], "has no feed akria. Did you mean akira?"),
        (["trades", "--from", "2026-05-06", "--to", "2026-05-05"], "is not before --to"),
        (["SELECT 1", "--feed", "hl"], "filter a query with a WHERE clause"),
        (["trades", "--symbol", "BTC", "--symbol", "btc"], "has no symbol btc. Did you mean BTC"),
        (["trades", "--feed", "hl", "--feed", "hl2", "--symbol", "X"], "feeds hl and hl2 have no symbol X."),
        (["SELECT 1 WHERE false"], "the query gave no rows"),
        (["SELECT nothing"], "nothing"),
        (["SELECT price * size * toDecimal32('0.1', 1) AS cost FROM trades"], "select round(cost, 18)"),
        (["SELECT toDecimal256('1e20', 18) AS huge"], "huge has a value that 38 digits"),
        (["SELECT unhex('ff') AS raw"], "select hex(raw)"),
    ],
)
def test_a_failed_export_says_why_and_leaves_the_old_file(refusal, tmp_path, arguments, words):
    path = tmp_path / "out" / "old.parquet"
    path.parent.mkdir()
    path.write_text("old")
    assert words in refusal("export", "parquet", arguments[0], path, *arguments[1:])
    assert [(file, file.read_text()) for file in path.parent.iterdir()] == [(path, "old")]


def test_a_place_that_cannot_be_written_is_named(refusal, tmp_path):
    (tmp_path / "file").touch()
    assert "it is not a regular file" in refusal("export", "parquet", "trades", tmp_path)
    assert "cannot write" in refusal("export", "tardis", scenario.troubled().feed, "BTC", tmp_path / "file")
