import gzip
import re
from decimal import Decimal

import pytest

from depthline.cli import main
from depthline.producers.importers import files, registry
from depthline.producers.importers.base import Request, Run
from depthline.query.exports.cells import as_text
from tests.imports.csv_files import CHANGES, MIDNIGHT, SECOND, SNAPSHOTS, TICKERS, TRADES, at, save, tardis
from tests.imports.rows import WINDOW, fingerprint, gaps, rows
from tests.sql import market

OPENING = (0, "true,bid,100,1"), (0, "true,ask,101,2")
BUSY = tardis(CHANGES, *OPENING, *((i // 2 * 0.100003, f"false,bid,{i}.25,{i}e-7") for i in range(2, 40)))


def book(db, ts, symbol="BTC", feed="f"):
    query = "SELECT price, size FROM book_at(feed = %(feed)s, symbol = %(symbol)s, ts = %(ts)s)"
    return dict(rows(db, query, feed=feed, symbol=symbol, ts=ts))


def causes(db, start, end, **market):
    """Each gap's start and end in whole seconds after `start`, and its kind."""
    return [
        (round((first - start) / SECOND), round((last - start) / SECOND), reason.partition(":")[0])
        for first, last, reason in gaps(db, start, end, **market)
    ]


def trades_by_minute(db, start, end, symbol="BTC"):
    query = f"SELECT trades FROM trade_bars({WINDOW}, step = '1m') ORDER BY ts"
    return [count for (count,) in rows(db, query, feed="f", symbol=symbol, start=start, end=end)]


def read(path):
    """A file's records, and its damage."""
    found = files.find(str(path))
    items = registry.read(found, Request("f", None, print))
    return [item for item in items if not isinstance(item, Run)], found[0].damage


def test_a_book_starts_at_its_snapshot_and_a_later_one_replaces_it(run_import, db, tmp_path):
    text = tardis(
        CHANGES,
        (-1, "false,bid,99,9"),
        *OPENING,
        (0, "false,ask,7,7", "ETH"),
        (1, "false,bid,9.95e1,1e-7"),
        (1, "true,ask,8,1", "ETH"),
        (1, "false,bid,100,0"),
        (2, "false,bid,1,1"),
        (2, "true,bid,50,5"),
        (2, "true,ask,51,5"),
        (2, "false,ask,51,0"),
        (2, "false,ask,52,6"),
    )
    path = save(tmp_path / "grouped.csv.gz", text)
    assert "before their book's first snapshot: 2" in run_import(path)
    assert book(db, at(0.5)) == {100: 1, 101: 2}
    assert book(db, at(1.5)) == {Decimal("99.5"): Decimal("1e-7"), 101: 2}
    assert book(db, at(2.5)) == {50: 5, 52: 6}
    assert book(db, at(2.5), "ETH") == {8: 1}
    assert rows(db, "SELECT DISTINCT venue, depth_limit FROM stored_book_diffs") == [("deribit", None)]

    before = fingerprint(db)
    run_import(path, "--symbols", "ETH")
    assert fingerprint(db) == before


def test_status_shows_an_imported_feed_with_no_lag_and_no_gap(
    run_import, clickhouse, configure, tmp_path, capsys
):
    run_import(save(tmp_path / "book.csv", BUSY))
    assert main(["status", *configure(clickhouse)]) == 0
    _, row = capsys.readouterr().out.splitlines()
    assert row.split() == ["f", "1", "imported", "0.0", "0.0", "-", "none"]


def test_a_quiet_book_is_live_but_not_an_empty_one_or_one_that_reconnects(run_import, db, tmp_path):
    text = tardis(
        CHANGES,
        *OPENING,
        (4000, "false,bid,100,0"),
        (4000, "false,ask,101,0"),
        (4100, "false,bid,90,1"),
        (4110, "false,ask,91,1"),
        (4200, "true,bid,80,1"),
    )
    run_import(save(tmp_path / "book.csv", text))
    assert book(db, at(3999)) == {100: 1, 101: 2}
    assert book(db, at(4105)) == {90: 1}
    found = causes(db, at(0), at(4201))
    assert [gap for gap in found if gap[0] != gap[1]] == [(4000, 4100, "empty"), (4110, 4200, "silence")]
    assert rows(db, "SELECT count() FROM top_of_book WHERE bid_price = 90") == [(2,)]


def test_a_crossed_book_recovers_unless_it_stays_crossed_or_loses_a_row(run_import, db, tmp_path):
    text = tardis(
        CHANGES,
        *OPENING,
        (1, "false,bid,102,3"),
        (2, "false,ask,103,4"),
        (3, "false,ask,101,0"),
        (10, "false,ask,102,1"),
        (30, "false,ask,102,0"),
        (31, "true,bid,5,5"),
        (33, "false,bid,4,many"),
        (34, "false,bid,3,1"),
        (35, "true,bid,6,6"),
    )
    output = run_import(save(tmp_path / "book.csv", text))
    assert "crossed for over 15 s" in output
    assert "Dead letters: 1," in output
    assert causes(db, at(0), at(36)) == [(1, 3, "crossed"), (10, 31, "crossed"), (33, 35, "unreadable")]
    assert book(db, at(4)) == {102: 3, 100: 1, 103: 4}
    assert book(db, at(36)) == {6: 6}


def test_quiet_days_join_and_part_of_a_day_is_not_stretched(run_import, db, tmp_path):
    def day(name, header, *rows):
        return save(tmp_path / name, tardis(header, *rows, origin=MIDNIGHT))

    run_import(
        day("book-2.csv.gz", CHANGES, (3, "true,bid,9,1")),
        day("trades-2.csv.gz", TRADES, (70, "3,buy,1,1"), (250, "4,buy,1,1")),
        day("book-1.csv.gz", CHANGES, (-300, "true,bid,8,1"), (-100, "false,bid,8,2")),
        day("trades-1.csv.gz", TRADES, (-300, "1,buy,1,1"), (-100, "2,sell,1,1")),
        day("part.csv.gz", CHANGES, (-300, "true,bid,8,1", "ETH"), (-290, "false,bid,8,2", "ETH")),
    )
    assert not gaps(db, at(-300, MIDNIGHT), at(4, MIDNIGHT))
    assert book(db, MIDNIGHT) == {8: 2}
    assert causes(db, at(-300, MIDNIGHT), MIDNIGHT, symbol="ETH")[0][:2] == (25, 300)
    start, end = MIDNIGHT - 240 * SECOND, MIDNIGHT + 360 * SECOND
    assert trades_by_minute(db, start, end) == [0, 0, 1, 0, 0, 1, 0, 0, 1, None]
    assert set(trades_by_minute(db, start, end, "ETH")) <= {None}


def test_whole_books_have_a_depth_limit_and_never_mix_with_changes(run_import, db, tmp_path):
    rest = "," * 16
    text = tardis(SNAPSHOTS, (0, f"101,2,100,1{rest}"), (200, f",,99,3{rest}"), (600, f"98,1,97,1{rest}"))
    path = save(tmp_path / "five.csv", text)
    run_import(path)
    assert [book(db, at(seconds)) for seconds in (199, 200)] == [{100: 1, 101: 2}, {99: 3}]
    assert causes(db, at(0), at(601))[0] == (200, 600, "silence")
    assert rows(db, "SELECT DISTINCT depth_limit FROM stored_book_diffs") == [(5,)]

    changes = save(tmp_path / "changes.csv", BUSY)
    assert "already has another history of BTC" in run_import(changes, status=1)
    assert "changes.csv has part of the same book" in run_import(path, changes, feed="g", status=1)


def test_every_trade_is_kept_once_and_unknown_sides_are_counted(run_import, db, tmp_path):
    ids = ["", "", "a-1", "12e3", "0", "0", str(2**63), "7"]
    symbol = as_text("=ETH")
    same_time = [(0, f"{text},buy,1.5e-7,2", each) for text in ids for each in ("BTC", symbol)]
    path = save(tmp_path / "trades.csv", tardis(TRADES, *same_time, *[(0, ",unknown,1,1")] * 3))
    assert "=ETH: 8 trades" in run_import(path, "--symbols", "=ETH")
    for _ in range(2):
        output = run_import(path)
        assert "whose side is unknown, and which are dead letters: 3" in output
        query = "SELECT symbol, count(), groupArray(trade_id), sum(price) FROM trades GROUP BY 1 ORDER BY 1"
        assert rows(db, query) == [(name, 8, [7], Decimal("12e-7")) for name in ("=ETH", "BTC")]
        assert rows(db, "SELECT count() FROM dead_letters") == [(3,)]

    other = save(tmp_path / "trades-2.csv", tardis(TRADES, (1, "1,buy,1,1")).replace("deribit", "okex"))
    assert "another file has BTC of deribit" in run_import(path, other, status=1)


def test_liquidations_and_tickers(run_import, db, tmp_path):
    save(tmp_path / "in/liquidations.csv", tardis(TRADES, *[(0, ",buy,10,1")] * 2, (0, "5,sell,9,1")))
    funding = MIDNIGHT // 1000
    tickers = (0, f"{funding},-1e-4,,12.5,9,10,11"), (60, ",1.2345678901234567e-5,,,,,12")
    save(tmp_path / "in/derivative_ticker.csv", tardis(TICKERS, *tickers))
    save(tmp_path / "in/no-data.csv.gz", "")
    for _ in range(2):
        assert "funding_rate is left out" in run_import(tmp_path / "in")
    stored = rows(db, "SELECT side, price, trade_id FROM liquidations ORDER BY ts_recv")
    assert stored == [("buy", 10, None), ("buy", 10, None), ("sell", 9, 5)]
    assert rows(db, "SELECT count() FROM trade_status") == [(0,)]
    columns = "toUnixTimestamp64Nano(ts_funding), funding_rate, open_interest, index_price, mark_price"
    assert rows(db, f"SELECT {columns} FROM derivative_ticker ORDER BY ts_recv") == [
        (MIDNIGHT, Decimal("-1e-4"), Decimal("12.5"), 10, 11),
        (None, None, None, None, 12),
    ]


@pytest.mark.slow
def test_our_own_export_imports_to_the_same_books(
    stored, stored_settings, configure, run_import, db, clickhouse, tmp_path
):
    def export(settings, feed):
        span = "--from", str(market.at(30.7)), "--to", str(market.at(340))
        assert main(["export", "tardis", feed, "BTC", str(tmp_path / feed), *span, *configure(settings)]) == 0
        texts = {path.name: gzip.decompress(path.read_bytes()) for path in (tmp_path / feed).iterdir()}
        return {name: sorted(text.splitlines()) for name, text in texts.items()}  # a message has no order

    original = export(stored_settings, "hl")
    output = run_import(tmp_path / "hl")
    assert re.findall(r"(\w+)\.csv\.gz adds nothing: \S+L2", output) == ["book_snapshot_25", "quotes"]
    assert export(clickhouse, "f") == original

    def down(client, feed):
        found = gaps(client, market.at(31), market.at(339), feed=feed)
        return sum(last - first for first, last, _ in found)

    assert down(db, "f") == pytest.approx(down(stored, "hl"), abs=10_000)
    assert down(db, "f") > SECOND


@pytest.mark.parametrize("name", ["cut.csv", "cut.csv.gz"])
def test_a_cut_file_gives_a_prefix_of_its_messages(name, tmp_path):
    content = save(path := tmp_path / name, BUSY).read_bytes()
    whole, lengths = read(path)[0], set()
    for size in range(1, len(content), 7 if name.endswith(".gz") else 41):
        if content[size - 1 : size] == b"\n":  # nothing shows that such a file is cut
            continue
        path.write_bytes(content[:size])
        records, damage = read(path)
        assert damage
        assert records == whole[: len(records)]
        lengths.add(len(records))
    assert len(lengths) > len(whole) / 2


def each_line(change):
    return "".join(f"{change(line)}\n" for line in BUSY.splitlines())


HARMLESS = {
    "mark and CRLF": "\ufeff" + BUSY.replace("\n", "\r\n"),
    "quoted": "\ufeff" + each_line(lambda line: ",".join(f'"{cell}"' for cell in line.split(","))),
    "padded": BUSY.replace(",", " , "),
    "empty rows and columns": each_line(lambda line: f"{line},,\n\n,,,"),
    "capitals": BUSY.replace("true", "TRUE").replace("false", "FALSE"),
    "columns moved": each_line(lambda line: ",".join(reversed(line.split(",")))),
}
HARMFUL = {
    "semicolons": BUSY.replace(",", ";"),
    "UTF-16": BUSY.encode("utf-16"),
    "not UTF-8": BUSY.replace("BTC", "BTÇ").encode("cp1252"),
    "not on the first line": f"Prices of May\n\n{BUSY}",
    "end in CR": BUSY.replace("\n", "\r"),
    "rounds to 15 digits": re.sub(r"(\d{15})\d", r"\g<1>0", BUSY),
    "not both microseconds": re.sub(r"\d{16}", "1.778E+15", BUSY),
    "out of order": "\n".join([CHANGES, *sorted(BUSY.splitlines()[1:], key=lambda row: row[45:]), ""]),
    "every price has 2 decimals": re.sub(r",(10[01]),", r",\1.00,", BUSY),
    "'1,039.25' is in a spreadsheet's format": BUSY.replace("39.25", '"1,039.25"'),
    "'3.9E-06' is in a spreadsheet's format": BUSY.replace("39e-7", "3.9E-06"),
    "must be true or false": BUSY.replace("true", "WAHR"),
    "it has 9 cells": BUSY.replace(",100,", ",100,5,"),
}


@pytest.mark.parametrize("change", HARMLESS)
def test_a_spreadsheets_harmless_changes_give_the_same_records(change, tmp_path):
    records, damage = read(save(tmp_path / "saved.csv", HARMLESS[change]))
    assert (len(records), damage) == (20, "")
    assert records == read(save(tmp_path / "original.csv", BUSY))[0]


@pytest.mark.parametrize("cause", HARMFUL)
def test_its_other_changes_are_named_before_anything_is_stored(cause, tmp_path):
    records, damage = read(save(tmp_path / "saved.csv", HARMFUL[cause]))
    assert cause in damage
    assert not records


def test_a_coarse_clock_or_one_step_back_is_no_sign_of_a_spreadsheet(tmp_path):
    milliseconds = re.sub(r"(\d{13})\d{3}", r"\g<1>000", BUSY)
    step = tardis(TRADES, *((i / 100 - (i > 50) / 10, f"{i},buy,1,1") for i in range(10_000)))
    for text in (milliseconds, step):
        records, damage = read(save(tmp_path / "trades.csv", text))
        assert records
        assert not damage
