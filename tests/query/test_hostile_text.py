"""A symbol or a reason stays text, wherever it is shown."""

import csv
import gzip
import io
import json
import sys

import pytest

from depthline.query.exports.cells import as_text
from depthline.records import times
from tests.sql.market import EARLIER, at, blocks
from tests.sql.recording import Recording, load

SYMBOL, SHOWN = "=1+1\x1b[2J\nfake\x9b\u202e", "=1+1\\x1b[2J\\nfake\\x9b\\u202e"
QUERY = "SELECT DISTINCT symbol, -1.5, '@107' FROM book_status WHERE feed = 'hostile'"


@pytest.fixture(scope="module", autouse=True)
def hostile(stored):
    book = Recording("hostile", [b._replace(ts=b.ts + EARLIER * 10**9) for b in blocks(5, 4)], symbol=SYMBOL)
    book.open(EARLIER)
    book.snapshot(EARLIER + 1)
    book.stop(EARLIER + 3, "down", f"closed: {SYMBOL}")
    load(stored, book)


def test_commands_escape_it(depthline, refusal):
    assert depthline("status").count(SHOWN) == 2
    assert SHOWN in depthline("book", "hostile", SYMBOL, "--at", times.format_iso(at(EARLIER + 2)))
    assert refusal("book", "hostile", SYMBOL, "--at", times.format_iso(at(EARLIER + 4))).count(SHOWN) == 2
    assert SHOWN in refusal("book", "hostile", "BTC")


@pytest.mark.parametrize("options", [[], ["--format", "TSV"], ["--format", "JSONEachRow"]], ids=str)
def test_sql_sends_a_terminal_no_control_character(depthline, monkeypatch, options):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    wide = QUERY.replace("-1.5", "repeat('a', 200), repeat('b', 200), 1, 2")
    lines = depthline("sql", wide, *options).split("\n")
    assert "fake\\x9b" in "".join(lines) and not any(line.startswith("fake") for line in lines)
    assert all(line.replace("\t", "").isprintable() for line in lines)


def test_machine_formats_keep_the_exact_value(depthline):
    assert json.loads(depthline("sql", QUERY, "--format", "JSONEachRow"))["symbol"] == SYMBOL
    assert depthline("sql", QUERY) == SYMBOL.replace("\n", "\\n") + "\t-1.5\t@107\n"


@pytest.mark.parametrize(
    "asked", [[QUERY, "--format", "CSV"], [f"{QUERY} format csv SETTINGS max_threads = 1"]]
)
def test_it_is_no_formula_in_a_query_s_csv(depthline, asked):
    assert list(csv.reader(io.StringIO(depthline("sql", *asked)))) == [[f"'{SHOWN}", "-1.5", "@107"]]


def test_it_is_no_formula_in_tardis_files(depthline, tmp_path):
    depthline("export", "tardis", "hostile", SYMBOL, tmp_path)
    with gzip.open(tmp_path / "quotes.csv.gz", "rt") as file:
        assert {row["symbol"] for row in csv.DictReader(file)} == {f"'{SHOWN}"}


def test_only_what_a_spreadsheet_would_run_is_marked():
    for plain in ("@107", "#530", "xyz:EUR", "BTC-USD", "-0.5", "-1e-9", "+50", "é", ""):
        assert as_text(plain) == plain
    for formula in ("=A1", "+A1", "-1+cmd|x!A0", "@SUM(1)", "@1+1", " =1"):
        assert as_text(formula) == f"'{formula}"
