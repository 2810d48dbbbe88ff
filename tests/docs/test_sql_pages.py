import re
import shlex
from importlib.resources import files
from pathlib import Path

import pytest

from depthline.sinks.retention import TABLES
from tests.sql.results import ask
from tools import columns

DOCS = Path(__file__).parents[2] / "docs"
SECTIONS = {
    name: text
    for page in sorted(DOCS.glob("queries*.md"))
    for name, text in re.findall(r"^## ([a-z_]+)\n(.*?)(?=^## |\Z)", page.read_text(), re.M | re.S)
}


def test_the_column_reference_is_the_databases(stored):
    assert columns.PAGE.read_text() == columns.page(stored), "run make columns"


def test_every_public_view_is_documented():
    views = {path.name.removesuffix(".sql") for path in (files("depthline.schemas") / "views").iterdir()}
    assert {name for name in views if not name.startswith("_")} - {*TABLES} == {*SECTIONS}


@pytest.mark.parametrize("name", SECTIONS)
def test_a_views_example_runs_and_its_columns_are_listed(stored, name):
    (example,) = re.findall(r"```sql\n(.*?)```", SECTIONS[name], re.S)
    if name != "latest_quotes":  # it needs books that are live now, so its own test runs it
        assert any(None not in row.values() for row in ask(stored, example))

    call = re.search(rf"FROM ({name}(?:\(.*?\))?)", example, re.S)[1]
    described = ask(stored, f"DESCRIBE (SELECT * FROM {call})")
    first_cells = "".join(re.findall(r"^\|(.*?)\|", SECTIONS[name], re.M))
    assert re.findall(r"`(\w+)`", first_cells) == [row["name"] for row in described]


def test_the_join_of_bars_to_moments_has_no_look_ahead(stored):
    (example,) = re.findall(
        r"^## Joining bars.*?```sql\n(.*?)```", (DOCS / "queries.md").read_text(), re.M | re.S
    )
    rows = ask(stored, example.replace("SELECT book.ts", "SELECT book.ts AS moment, bar.ts AS start"))
    assert {row["moment"] - row["start"] for row in rows} == {10 * 10**9}
    assert any(row["bid"] and row["ofi_before"] for row in rows)


def test_the_export_examples_run(depthline, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"^depthline (.*)", (DOCS / "exports.md").read_text(), re.M)
    counts = re.findall(r": ([\d,]+) rows", "".join(depthline(*shlex.split(command)) for command in commands))
    assert counts
    assert "0" not in counts
