import csv
import gzip
from decimal import Decimal
from fractions import Fraction
from itertools import groupby

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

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


def true_books(book):
    """By microsecond, the book from each time that it changed. It is empty while it is not live."""
    edges = [edge for period in book.live for edge in period]
    books, last = {}, None
    for ts in sorted(ts for ts in {FROM, *book.seen, *edges} if FROM <= ts < TO):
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


@pytest.mark.slow
def test_hftbacktest_rebuilds_the_true_book(tardis, book):
    hft = pytest.importorskip("hftbacktest", reason=PEERS)
    from hftbacktest.data.utils.tardis import convert

    files = [str(tardis / f"{name}.csv.gz") for name in ("trades", "incremental_book_L2")]
    events = convert(files, buffer_size=100_000, ss_buffer_size=1000)
    backtest = hft.HashMapMarketDepthBacktest(
        [hft.BacktestAsset().data(events).tick_size(0.5).lot_size(1e-18)]
    )
    backtest.elapse(0)
    compared = 0
    for local, sides in list(true_books(book).items())[1:-1]:
        assert backtest.elapse(local * 1000 - backtest.current_timestamp) == 0
        depth, ticks = backtest.depth(0), range(2 * 62_900, 2 * 63_030)
        for side, size_at in (("bid", depth.bid_qty_at_tick), ("ask", depth.ask_qty_at_tick)):
            theirs = {Fraction(tick, 2): size_at(tick) for tick in ticks if size_at(tick)}
            assert theirs == pytest.approx({price: float(size) for price, size in sides[side]})
            compared += len(theirs)
    backtest.close()
    assert compared > 5000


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


def test_an_empty_export_has_its_columns_and_a_payload_its_bytes(depthline, stored, tmp_path):
    letter = {"feed": "x", "venue": "", "symbol": "", "ts_recv": at(0), "stage": "sink", "topic": "trades"}
    load_topic(stored, "dead-letters", [letter | {"partition": 0, "cause": "bad", "payload": b"\xff\x00"}])
    depthline("export", "parquet", "dead_letters", tmp_path / "d")
    assert pq.read_table(tmp_path / "d")["payload"].to_pylist() == [b"\xff\x00"]
    assert depthline("export", "parquet", "instruments", tmp_path / "i").endswith(": 0 rows\n")
    assert "tick_size" in pq.read_schema(tmp_path / "i").names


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


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["trade"], "Did you mean trades?"),
        (["trades", "--feed", "akria"], "trades has no feed akria. Did you mean akira?"),
        (["trades", "--from", "2026-05-06", "--to", "2026-05-05"], "is not before --to"),
        (["SELECT 1", "--feed", "hl"], "give a query a WHERE clause"),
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
    assert "it is not a plain file" in refusal("export", "parquet", "trades", tmp_path)
    assert "cannot write" in refusal("export", "tardis", scenario.troubled().feed, "BTC", tmp_path / "file")
