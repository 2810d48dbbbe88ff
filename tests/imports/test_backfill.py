"""`depthline backfill`, from a folder. test_s3.py has it against a server."""

import shutil

import pyarrow as pa
import pytest
from msgspec.structs import replace

from depthline.cli import main
from depthline.local.batch import Batch
from depthline.local.imports.backfill_gaps import REASON
from tests.imports import archives

SYMBOLS = ("BTC", "ETH", "xyz:EUR", "@107", "PURR/USDC")
START, END = "2025-07-26T22:00", "2025-07-27T02:00"
MIDNIGHT, ONE = "2025-07-27T00:00", "2025-07-27T01:00"
BOOK, FILLS = "market_data/20250727/0/l2Book/BTC.lz4", "node_fills_by_block/hourly/20250727/0.lz4"
BOOKS_ONLY, TRADES_ONLY = ("--skip", "trades,statistics"), ("--skip", "books,statistics")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    return folder, archives.write(
        folder, START, 4, SYMBOLS, by_block_since_ms=archives.ms("2025-07-26T23:30")
    )


@pytest.fixture
def archive(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "archive")


@pytest.fixture
def truth(original):
    return original[1]


@pytest.fixture(scope="module")
def shared_database(new_database):
    return new_database()


@pytest.fixture
def clickhouse(shared_database):
    return shared_database


@pytest.fixture
def feed(request):
    return request.node.originalname[:60]


@pytest.fixture
def backfill(archive, clickhouse, configure, feed, capsys):
    def run(*options, symbols="BTC", start=START, end=END, status=0, database=clickhouse):
        arguments = ["--archive", str(archive), "--symbols", symbols, "--from", start, "--to", end]
        code = main(["backfill", *arguments, "--feed", feed, *configure(database), *options])
        said = "".join(capsys.readouterr())
        assert code == status, said
        return said

    return run


@pytest.fixture
def view(db, feed):
    def query(columns, name, symbol="BTC", start=START, end=END, more=""):
        arguments = f"feed = '{feed}', symbol = '{symbol}', start = '{start}', end = '{end}'{more}"
        return db.query(f"SELECT {columns} FROM {name}({arguments})").result_rows

    return query


def gaps(view, **options):
    """But for the moment before the first line."""
    rows = view("toString(ts_start), round(seconds), reason", "gaps", **options)
    return [(start[11:19], seconds, reason) for start, seconds, reason in rows if start[11:19] != "22:00:00"]


def stored_trades(db, feed, symbol):
    query = (
        "SELECT trade_id, toUnixTimestamp64Nano(ts_event), side, price, size, buyer, seller FROM trades"
        " WHERE feed = %s AND symbol = %s"
    )
    return sorted(db.query(query, (feed, symbol)).result_rows)


def true_trades(truth, symbol):
    trades = sorted(truth.for_symbol(symbol).trades(0, on_hyperliquid=True))
    assert trades
    return trades


def test_it_loads_true_books_trades_and_statistics(backfill, archive, db, feed, truth, view):
    said = backfill(symbols="BTC,xyz:EUR")

    size = sum(path.stat().st_size for name in ("BTC", "xyz:EUR") for path in archive.rglob(f"{name}.lz4"))
    assert said.startswith("To download: ")
    assert f"books: {size / 1000:.1f} kB in 8 files\n" in said
    assert "in 5 files of all coins" in said  # both folders of fills have the hour in which they changed
    assert "\n2025-07-26: " in said and "(100%)" in said and "Missing" not in said
    for symbol in ("BTC", "xyz:EUR"):
        assert gaps(view, symbol=symbol) == []
        assert stored_trades(db, feed, symbol) == true_trades(truth, symbol)
    executions = db.command("SELECT count() FROM executions WHERE feed = %s AND symbol = 'BTC'", (feed,))
    assert executions == len(truth.for_symbol("BTC").executions())
    update = truth.update_id("BTC", truth.height_at(archives.ms(ONE) - 5000))
    book = truth.for_symbol("BTC").book(update, 20, 0, with_orders=False)
    levels = f"SELECT price, size, orders FROM book_at(feed = '{feed}', symbol = 'BTC', ts = '{ONE}')"
    assert db.query(levels).result_rows == [*book.bids, *book.asks]
    tickers = "SELECT symbol, count() FROM derivative_ticker WHERE feed = %s GROUP BY symbol"
    assert dict(db.query(tickers, (feed,)).result_rows) == {"BTC": 240, "xyz:EUR": 240}


def test_a_second_run_downloads_only_what_is_new(backfill, archive, db, feed, truth):
    options = ("--skip", "statistics")
    backfill(*options, symbols="@107", start=ONE)
    assert "To download: nothing." in backfill(*options, symbols="@107", start=ONE)

    said = backfill(*options, symbols="@107,PURR/USDC", start=ONE)
    assert "in 1 file (1 already stored)" in said and "in 1 file of all coins\n" in said
    for symbol in ("@107", "PURR/USDC"):
        last_hour = [t for t in true_trades(truth, symbol) if t.ts_event >= (archives.ms(ONE) - 1) * 10**6]
        assert stored_trades(db, feed, symbol) == last_hour != []

    assert "in 2 files." in backfill(*options, "--again", symbols="@107", start=ONE)
    assert "To download: nothing." in backfill(*options, "--dry-run", symbols="@107", start=ONE)


def test_a_file_that_was_interrupted_is_not_done(backfill, db, feed, truth, monkeypatch):
    insert, batches = Batch.insert, []

    def stop_within_the_third(batch, client):
        batches.append(batch)
        if len(batches) == 3:
            del batch.bodies["trades"]
        insert(batch, client)
        if len(batches) == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Batch, "insert", stop_within_the_third)
        backfill(*TRADES_ONLY, status=130)
    assert "in 3 files of all coins (2 already stored)" in backfill(*TRADES_ONLY)
    assert stored_trades(db, feed, "BTC") == true_trades(truth, "BTC")


@pytest.mark.slow
def test_missing_hours_are_gaps_until_the_archive_has_them(backfill, archive, original, view):
    earlier = "market_data/20250726/23/l2Book/BTC.lz4"
    for key in (earlier, BOOK, FILLS):
        (archive / key).unlink()
    said = backfill("--skip", "statistics")

    assert f"Missing from the archive (UTC):\n  books of BTC: 2025-07-26T23:00 to {ONE}\n" in said
    assert f"  trades: {MIDNIGHT} to {ONE}\n" in said
    assert gaps(view) == [("23:00:00", 7200, REASON)]
    assert view("status", "gaps", start=MIDNIGHT) == [("down",)]
    counts = view(
        "trades > 0, collected_share > 0.9", "trade_bars", start="2025-07-26T23:30", more=", step = 3600"
    )
    assert counts == [(1, 1), (None, 0), (1, 1)]

    shutil.copy(original[0] / earlier, archive / earlier)
    backfill(*BOOKS_ONLY, end=MIDNIGHT)
    assert gaps(view) == [("00:00:00", 3600, REASON)]
    shutil.copy(original[0] / BOOK, archive / BOOK)
    assert "Missing" not in backfill(*BOOKS_ONLY)
    assert gaps(view) == []


def test_a_missing_day_is_marked_and_is_an_error_alone(backfill, archive, view):
    (archive / "market_data/20250727").rename(archive / "market_data/20250728")
    said = backfill(*BOOKS_ONLY, start=MIDNIGHT, end="2025-07-28", status=1)
    assert f"books of BTC: {MIDNIGHT} to 2025-07-28T00:00" in said and "has no file for that time" in said
    assert gaps(view, start=MIDNIGHT, end="2025-07-28") == [("00:00:00", 86400, REASON)]


@pytest.mark.slow
def test_another_history_of_the_book_is_left_whole(
    backfill, archive, clickhouse, configure, feed, tmp_path, view
):
    other = tmp_path / "other"
    archives.write(other, MIDNIGHT, 1, ["BTC"], block_ms=12_000)
    assert main(["import", str(other / BOOK), "--feed", feed, *configure(clickhouse)]) == 0

    said = backfill(*BOOKS_ONLY, start=MIDNIGHT, status=1)
    assert "already has another history of BTC at 2025-07-27T00:00" in said and "--feed" in said
    (archive / BOOK).rename(tmp_path / "aside")
    assert "Missing" in backfill(*BOOKS_ONLY)
    assert gaps(view) == []

    (tmp_path / "aside").rename(archive / BOOK)
    assert "in 1 file (3 already stored)" in backfill(*BOOKS_ONLY, "--replace")
    assert gaps(view) == []


def test_a_damaged_file_is_named_and_tried_again(backfill, archive, view):
    whole = (archive / BOOK).read_bytes()
    (archive / BOOK).write_bytes(whole[: len(whole) // 2])
    said = backfill(*BOOKS_ONLY, start=MIDNIGHT, status=1)
    assert f"{BOOK}: it cannot be read to its end" in said
    assert "in 1 file (1 already stored)" in backfill(*BOOKS_ONLY, start=MIDNIGHT, status=1)
    (archive / BOOK).write_bytes(whole)
    backfill(*BOOKS_ONLY, start=MIDNIGHT)
    assert [gap[0] for gap in gaps(view, start=MIDNIGHT)] == ["00:00:00"]


def test_a_file_with_no_line_is_a_warning(backfill, archive):
    pa.output_stream(archive / BOOK, "lz4").close()
    assert f"{BOOK} is empty" in backfill(*BOOKS_ONLY, start=MIDNIGHT, end=ONE)


def test_a_dry_run_tells_the_ends_of_the_archive_and_creates_nothing(archive, tmp_path, capsys, monkeypatch):
    monkeypatch.delenv("DEPTHLINE_CONFIG", raising=False)
    data = tmp_path / "data"
    options = ["--symbols", "ETH", "--from", "2025-07-25T10:30", "--to", "2025-07-28T03:01", "--dry-run"]
    assert main(["backfill", "--archive", str(archive), "--data", str(data), *options]) == 0
    assert capsys.readouterr().out.splitlines()[4:] == [
        "Before the archive begins (UTC):",
        *(
            f"  {name}: 2025-07-25T10:00 to 2025-07-26T00:00"
            for name in ("books of ETH", "trades", "statistics")
        ),
        "Missing from the archive (UTC):",
        *(f"  {name}: 2025-07-26T00:00 to {START}" for name in ("books of ETH", "trades")),
        "Not in the archive yet (UTC):",
        *(f"  {name}: {END} to 2025-07-28T04:00" for name in ("books of ETH", "trades")),
        "  statistics: 2025-07-28T00:00 to 2025-07-28T04:00",
    ]
    assert not data.exists()


def test_a_kind_that_a_copy_lacks_is_named(backfill, archive):
    shutil.rmtree(archive / "asset_ctxs")
    assert f"of the archive at all (UTC):\n  statistics: {START} to {END}\n" in backfill("--dry-run")


def test_another_database_has_nothing_stored(backfill, clickhouse):
    backfill(*BOOKS_ONLY, start=ONE)
    elsewhere = replace(clickhouse, database="not_created")
    assert "in 1 file.\n" in backfill(*BOOKS_ONLY, "--dry-run", start=ONE, database=elsewhere)


@pytest.mark.parametrize(
    ("options", "changes", "message"),
    [
        ((), {"symbols": "btc"}, "no book of btc, in this range or on its latest day. Did you mean BTC?"),
        ((), {"symbols": "../l2Book/BTC"}, "no book of ../l2Book/BTC"),
        ((), {"start": "2025-07-27", "end": "2025-07-27"}, "for that day, give --to 2025-07-28"),
        ((), {"start": END, "end": START}, "is not before --to"),
        (("--skip", "trade"), {}, "Did you mean trades?"),
        (("--skip", "books,trades,statistics"), {}, "leaves nothing to download"),
    ],
)
def test_bad_input_is_named(backfill, options, changes, message):
    assert message in backfill(*options, **changes, status=1)


def test_without_books_an_unknown_symbol_is_a_warning(backfill):
    said = backfill(*TRADES_ONLY, "--dry-run", symbols="ETHH")
    assert "no book of ETHH" in said and "Did you mean ETH?" in said


def test_a_folder_that_is_not_the_archive_is_named(backfill, archive):
    shutil.rmtree(archive)
    assert "there is no such file or folder" in backfill(status=1)
    archive.mkdir()
    assert "is not the archive: it has none of market_data" in backfill(status=1)
