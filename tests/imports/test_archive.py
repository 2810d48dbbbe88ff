import json
import zlib
from datetime import UTC, datetime

import pyarrow as pa
import pytest
from msgspec.structs import replace

from depthline.simulator import Market, Shape, fill_frames, hyperliquid_frames
from depthline.simulator.history import History
from depthline.simulator.market import DEFAULT_START_MS
from depthline.simulator.quicknode_frames import node_time
from depthline.sinks.migrations import migrate
from tests.imports.rows import fingerprint, gaps, rows, trade_counts, trades

MS, SECOND = 10**6, 10**9
START = DEFAULT_START_MS * MS


class Lines:
    """A minute of the archive's lines, two a second."""

    def __init__(self):
        market = Market(2, Shape(("BTC", "ETH"), 300, 30, 2, takers_per_diff=0.05))
        self.history = History(market)
        self.books, self.times, self.fills, self.old_fills = [], [], [], []
        for _ in range(120):
            self.history.record(block := market.step())
            frame = json.loads(hyperliquid_frames.book_frame(market.books["BTC"], block.time_ms))
            self.books.append(
                json.dumps({"time": node_time(block.time_ms + 300), "ver_num": 1, "raw": frame})
            )
            self.times.append((block.time_ms + 300) * MS + 6841)
            self.fills.append(
                fill_frames.block_line(block.height, block.time_ms, block.changes.values()).decode()
            )
            self.old_fills += map(json.dumps, fill_frames.fill_events(block.changes.values(), block.time_ms))

    def is_stored(self, db, index):
        height = self.history.height_at((self.times[index] // MS) - 300)
        book = self.history.for_symbol("BTC").book(self.history.update_id("BTC", height), 20, 0, False)
        return levels(db, self.times[index]) == [*map(tuple, book.bids + book.asks)]

    def true_trades(self, symbol="BTC"):
        return sorted(map(tuple, self.history.for_symbol(symbol).trades(0, on_hyperliquid=True)))


@pytest.fixture(scope="module")
def lines():
    return Lines()


@pytest.fixture
def save(tmp_path):
    def write(name, lines):
        with pa.output_stream(path := tmp_path / name) as stream:
            stream.write("".join(f"{line}\n" for line in lines).encode())
        return path

    return write


def levels(db, ts):
    return rows(db, "SELECT price, size, orders FROM book_at(feed = 'f', symbol = 'BTC', ts = %(ts)s)", ts=ts)


def test_neighbouring_files_join_in_any_order_and_twice_adds_nothing(lines, save, run_import, db):
    early, late = save("0.lz4", lines.books[:60]), save("1.zst", lines.books[60:])
    run_import(late)
    assert "Feed f, BTC: " in run_import(early)
    assert gaps(db, lines.times[0], lines.times[-1]) == []
    assert all(lines.is_stored(db, index) for index in (0, 59, 60, 119))
    before = fingerprint(db)
    run_import(early, late, early)
    assert fingerprint(db) == before


def test_time_that_a_file_lacks_is_a_gap(lines, save, run_import, db):
    assert "BTC stops being live" in run_import(save("0.lz4", lines.books[:20] + lines.books[80:]))
    ((start, end, reason),) = gaps(db, lines.times[0], lines.times[-1])
    assert (start - 1, end + 1) == (lines.times[19], lines.times[80]) and "imported file" in reason


def test_a_source_that_repeats_one_old_book_does_not_stay_live(lines, save, run_import, db):
    frozen = json.loads(lines.books[5])["raw"]
    repeats = [json.dumps(json.loads(line) | {"raw": frozen}) for line in lines.books[6:100]]
    run_import(save("0", lines.books[:6] + repeats + lines.books[100:]))
    assert not levels(db, lines.times[50]) and lines.is_stored(db, 100)


@pytest.mark.parametrize("name", ["0", "0.gz"])
def test_a_file_that_is_cut_short_loads_every_complete_line(lines, save, run_import, db, name):
    whole = (path := save(name, lines.books)).read_bytes()
    path.write_bytes(cut := whole[: len(whole) * 2 // 3 + 7])
    complete = (zlib.decompressobj(31).decompress(cut) if name.endswith(".gz") else cut).count(b"\n")
    assert f"depthline: {path}: it" in run_import(path, status=1)
    assert lines.is_stored(db, complete - 1)
    assert rows(db, "SELECT count() FROM dead_letters") == [(0,)]

    path.write_bytes(whole)
    run_import(path)
    run_import(path, feed="at-once")
    assert fingerprint(db) == fingerprint(db, "at-once")


def test_an_unreadable_line_is_a_dead_letter_and_a_gap(lines, save, run_import, db):
    output = run_import(save("0", [*lines.books[:9], "{oops", *lines.books[10:]]), status=1)
    assert "a line cannot be read" in output and "Dead letters: 1" in output
    ((start, end, _),) = gaps(db, lines.times[0], lines.times[-1])
    assert (start - 2, end) == (lines.times[8], lines.times[10])


def test_times_that_go_back_are_not_redated(lines, save, run_import, db):
    assert "timestamps go back" in run_import(save("0", lines.books[60:] + lines.books[:60]), status=1)
    assert rows(db, "SELECT toUnixTimestamp64Nano(max(ts_recv)) FROM book_diffs") == [(lines.times[-1],)]


def test_books_alone_claim_no_trades_and_fills_cover_quiet_coins_too(lines, save, run_import, db):
    window = START + SECOND, START + 60 * SECOND
    run_import(save("books", lines.books))
    assert set(trade_counts(db, *window)) == {None}
    run_import(save("1", lines.fills[60:]))
    run_import(save("0", lines.fills[:60]))
    assert trades(db) == lines.true_trades() != []
    assert None not in trade_counts(db, *window)
    assert set(trade_counts(db, *window, "SOL")) == {0}


def test_symbols_limit_the_fills_and_what_is_claimed(lines, save, run_import, db):
    assert "no data for XRP" in run_import(save("0", lines.fills), "--symbols", "ETH, XRP")
    assert trades(db, "ETH") == lines.true_trades("ETH") and trades(db) == []
    assert set(trade_counts(db, START + SECOND, START + 60 * SECOND)) <= {None}


def test_blocks_that_are_missing_between_two_files_were_not_collected(lines, save, run_import, db):
    run_import(save("0", lines.fills[:40]), save("1", lines.fills[46:]))
    counts = trade_counts(db, START + SECOND, START + 60 * SECOND)
    assert [second for second, count in enumerate(counts, 1) if count is None] == [21, 22]


def test_the_hour_that_is_in_both_formats_of_fills_counts_once(lines, save, run_import, db):
    run_import(save("old.lz4", lines.old_fills))
    assert trades(db) == lines.true_trades()
    run_import(save("new.lz4", lines.fills))
    assert trades(db) == lines.true_trades()
    assert rows(db, "SELECT count() FROM executions") == [(len(lines.old_fills),)]


def test_another_history_of_the_book_is_refused_or_replaced(lines, save, run_import, db):
    run_import(save("a", lines.books[10:50]))
    before = fingerprint(db)
    other = save("b", lines.books)
    assert "already has another history of BTC" in run_import(other, status=1)
    assert fingerprint(db) == before
    run_import(other, "--replace")
    run_import(other, feed="alone")
    assert fingerprint(db) == fingerprint(db, "alone")


def test_rows_that_retention_would_delete_are_refused(lines, save, run_import, clickhouse):
    assert (datetime.now(UTC) - datetime.fromtimestamp(START // SECOND, UTC)).days > 7
    migrate(replace(clickhouse, retention_days={"top_of_book": 7}))
    assert "retention_days.top_of_book" in run_import(save("0", lines.books), status=1)


def test_files_that_cannot_be_imported_are_named_and_the_rest_load(lines, save, run_import, db, tmp_path):
    (tmp_path / "in").mkdir()
    save("in/books", lines.books)
    save("in/notes.txt", ["hello"])
    save("in/.hidden", ["hello"])
    save("in/empty", [])
    save("in/bare", ['{"oid":1,"raw_book_diff":"remove"}'])
    (tmp_path / "in/plain.lz4").write_text("hello")
    output = run_import(tmp_path / "in", status=1)
    for words in (
        "notes.txt: its format is not known",
        "(l2Book)",
        "empty is empty",
        "--batch-by-block",
        "plain.lz4: it cannot",
    ):
        assert words in output
    assert ".hidden" not in output and lines.is_stored(db, 119)


@pytest.mark.parametrize(
    ("arguments", "feed", "words"),
    [
        (["absent"], "f", "no such file"),
        (["."], "a:b", "feed's name"),
        ([".", "--symbols", "A,"], "f", "comma-separated"),
    ],
)
def test_wrong_arguments_are_named(run_import, arguments, feed, words):
    assert words in run_import(*arguments, feed=feed, status=1)
