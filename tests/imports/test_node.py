import gzip
import json
import shutil
import time

import pytest

from depthline.simulator import Market, Shape, node_files
from depthline.simulator.history import History
from depthline.simulator.market import DEFAULT_START_MS
from tests.imports.rows import fingerprint, gaps, rows, trade_counts, trades

MS, SECOND = 10**6, 10**9
HOUR_MS = DEFAULT_START_MS + 3_600_000
HOUR = HOUR_MS * MS
both_layouts = pytest.mark.parametrize("layout", ["by_block", "streaming"])


class Node:
    """By default it starts 3 s before an hour ends, at ten blocks a second."""

    def __init__(self, folder, layout="by_block", start_ms=HOUR_MS - 3000):
        shape = Shape(("BTC", "ETH"), 200, 12, 10, jumps_per_block=0.1, takers_per_diff=0.05)
        self.folder, self.layout = folder / "node", layout
        self.market = Market(3, shape, start_ms)
        self.history = History(self.market)
        self.first_snapshot = self.snapshot()

    def snapshot(self):
        return node_files.write_snapshot(self.folder, self.market)

    def run(self, blocks, *, empty=False, written=True):
        """Returns when the last block's diffs arrived, and its height."""
        for _ in range(blocks):
            self.history.record(block := self.market.step_empty() if empty else self.market.step())
            if written:
                node_files.append(self.folder, block, self.layout)
        return (block.time_ms + node_files.DELAYS_MS["raw_book_diffs"]) * MS + 6841, block.height

    def file(self, content, hour):
        return self.folder / f"node_{content}_{self.layout}" / "hourly" / "20260101" / str(hour)

    def true_orders(self, height, symbol="BTC"):
        book = self.history.for_symbol(symbol).book(self.history.update_id(symbol, height), None, 0, True)
        return sorted(map(tuple, book.bid_orders + book.ask_orders))

    def true_trades(self, symbol="BTC"):
        return sorted(map(tuple, self.history.for_symbol(symbol).trades(0, on_hyperliquid=True)))

    def is_stored(self, db, moment, symbol="BTC"):
        return (stored := orders(db, moment[0], symbol)) and stored == self.true_orders(moment[1], symbol)


def orders(db, ts, symbol="BTC"):
    columns = "order_id, price, size, user, queue_position"
    query = f"SELECT {columns} FROM orders_at(feed = 'f', symbol = %(symbol)s, ts = %(ts)s)"
    return sorted(rows(db, query, symbol=symbol, ts=ts))


def edit_lines(path, change):
    path.write_bytes(b"".join(change(path.read_bytes().splitlines(keepends=True))))


@both_layouts
def test_books_and_trades_are_true_across_an_hour_and_a_second_import_adds_nothing(
    tmp_path, run_import, db, layout
):
    node = Node(tmp_path, layout)
    moments = [node.run(1), node.run(20), node.run(3, empty=True), node.run(40)]
    output = run_import(node.folder)
    assert "WARNING" not in output.upper()
    for moment in moments:
        assert node.is_stored(db, moment) and node.is_stored(db, moment, "ETH")
    assert gaps(db, moments[0][0], moments[-1][0]) == []
    assert trades(db) == node.true_trades() != []
    assert None not in trade_counts(db, HOUR - SECOND, HOUR + SECOND)
    typed = "SELECT avg(time_in_force IS NOT NULL) FROM order_diffs WHERE action = 'add' AND NOT is_snapshot"
    assert rows(db, typed)[0][0] > 0.95  # as on a real node, a few have no status
    before = fingerprint(db)
    run_import(node.folder)
    run_import(node.folder, "--symbols", "ETH")
    assert {**fingerprint(db), "trade_status": 0} == {**before, "trade_status": 0}


@both_layouts
def test_a_running_node_is_imported_again_as_its_files_grow(tmp_path, run_import, db, layout):
    node = Node(tmp_path, layout)
    node.run(39)
    whole, cut = node.run(1), node.run(1)
    path = node.file("raw_book_diffs", 1)
    complete = path.read_bytes()
    path.write_bytes(complete[:-20])
    assert "last line is unfinished" in run_import(node.folder)
    assert rows(db, "SELECT max(height) FROM order_diffs") == [(whole[1],)]

    path.write_bytes(complete)
    last = node.run(10)
    run_import(node.folder)
    run_import(node.folder, feed="at-once")
    assert node.is_stored(db, cut) and node.is_stored(db, last)
    assert fingerprint(db)["order_diffs"] == fingerprint(db, "at-once")["order_diffs"]


def test_the_last_streamed_block_of_this_hour_may_be_unfinished(tmp_path, run_import, db):
    node = Node(tmp_path, "streaming", time.time_ns() // MS + 600_000)
    whole, _ = node.run(5), node.run(1)
    run_import(node.folder)
    assert rows(db, "SELECT max(height) FROM order_diffs") == [(whole[1],)]


@pytest.mark.parametrize(("layout", "lost"), [("by_block", 1), ("streaming", 160)])
def test_a_restart_is_a_gap_until_the_next_snapshot(tmp_path, run_import, db, layout, lost):
    node = Node(tmp_path, layout)
    before = node.run(10)
    node.run(lost, written=False)
    between = node.run(10)
    node.snapshot()
    after, last = node.run(1), node.run(10)
    output = run_import(node.folder)
    assert "10 blocks of diffs are left out" in output and "fills have a hole" in output
    ((start, end, reason),) = gaps(db, before[0], last[0])
    assert (start - before[0], reason[:5]) == (2, "hole:") and 0 < after[0] - end < 10
    assert node.is_stored(db, before) and not orders(db, between[0]) and node.is_stored(db, last)


def test_blocks_that_are_found_later_need_replace(tmp_path, run_import, db):
    node = Node(tmp_path)
    first, last = node.run(1), node.run(20)
    path = node.file("raw_book_diffs", 0)
    complete = path.read_bytes()
    edit_lines(path, lambda lines: lines[:10] + lines[11:])
    run_import(node.folder)
    path.write_bytes(complete)
    assert "--replace" in run_import(node.folder, status=1)
    run_import(node.folder, "--replace")
    assert gaps(db, first[0], last[0]) == [] and node.is_stored(db, last)


@both_layouts
def test_blocks_that_a_restarted_node_repeats_count_once(tmp_path, run_import, db, layout):
    node = Node(tmp_path, layout)
    last = node.run(20)
    for content in node_files.DELAYS_MS:
        edit_lines(node.file(content, 0), lambda lines: lines[: len(lines) // 2] + lines)
    run_import(node.folder)
    assert node.is_stored(db, last) and trades(db) == node.true_trades()


@both_layouts
def test_an_unreadable_line_ends_the_books(tmp_path, run_import, db, layout):
    node = Node(tmp_path, layout)
    first, last = node.run(1), node.run(20)
    path = node.file("raw_book_diffs", 0)
    edit_lines(path, lambda lines: [*lines[:-5], lines[-5][:90] + b"\xff\n", *lines[-4:]])
    last = node.run(5)
    assert f"{path}: a line cannot be read" in run_import(node.folder, status=1)
    assert node.is_stored(db, first) and not orders(db, last[0])


def test_runs_of_two_snapshots_join_and_are_the_same_alone(tmp_path, run_import, db):
    node = Node(tmp_path)
    first = node.run(1)
    node.run(35)
    node.snapshot()
    last = node.run(10)
    run_import(node.folder)
    before = fingerprint(db)
    node.first_snapshot.unlink()
    node.file("raw_book_diffs", 0).unlink()
    run_import(node.folder)
    assert fingerprint(db) == before
    assert gaps(db, first[0], last[0]) == [] and node.is_stored(db, last)


def test_a_snapshot_that_differs_from_the_book_is_reported(tmp_path, run_import):
    node = Node(tmp_path)
    node.run(5)
    snapshot = json.loads((path := node.snapshot()).read_bytes())
    snapshot[1][0][1][0][-1][1]["sz"] = "77"
    path.write_text(json.dumps(snapshot))
    node.run(1, empty=True)
    output = run_import(node.folder)
    assert "BTC stops being live" in output and "mismatch" in output and "ETH stops" not in output


def test_a_new_listing_gets_a_book_but_a_coin_that_was_filtered_out_does_not(tmp_path, run_import, db):
    node = Node(tmp_path)
    node.run(105)
    node.market.add_listing("NEW")
    node.history.for_symbol("NEW")
    last = node.run(30)
    run_import(node.folder)
    assert node.is_stored(db, last, "NEW")

    height, coins = json.loads(node.first_snapshot.read_bytes())
    node.first_snapshot.write_text(json.dumps([height, coins[:1]]))
    assert "ETH has no book" in run_import(node.folder, feed="filtered")
    assert rows(
        db, "SELECT DISTINCT symbol FROM book_status WHERE feed = 'filtered' AND status = 'live'"
    ) == [("BTC",)]


@both_layouts
def test_files_that_were_moved_and_compressed_are_known_by_their_lines(tmp_path, run_import, db, layout):
    node = Node(tmp_path, layout)
    node.run(1, empty=layout == "by_block")
    last = node.run(10)
    for number, path in enumerate(path for path in node.folder.rglob("*") if path.is_file()):
        (tmp_path / f"{number}.gz").write_bytes(gzip.compress(path.read_bytes()))
    run_import(*tmp_path.glob("*.gz"))
    assert node.is_stored(db, last) and trades(db) == node.true_trades()


def test_what_is_lacking_is_named(tmp_path, run_import, db):
    node = Node(tmp_path)
    last = node.run(40)
    assert "snapshot too" in run_import(node.file("raw_book_diffs", 0), status=1)
    assert "node_raw_book_diffs too" in run_import(node.first_snapshot, status=1)
    output = run_import(node.first_snapshot, node.file("raw_book_diffs", 1), status=1)
    assert "lack the block after it" in output and "nothing was imported" in output

    node.file("order_statuses", 1).unlink()
    assert "13 blocks have no statuses" in run_import(node.folder)
    shutil.rmtree(node.folder / "node_order_statuses_by_block")
    assert "no node_order_statuses" in run_import(node.folder)
    assert node.is_stored(db, last)
