"""docs/settings.md says what the code does."""

import re
import tomllib
from pathlib import Path

import pytest
from msgspec.structs import asdict
from prometheus_client import Counter
from prometheus_client.metrics import MetricWrapperBase

from depthline.config import parser
from depthline.config.settings import Settings
from depthline.runtime import metrics

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "settings.md").read_text()


def rows(heading):
    section = PAGE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    lines = [line for line in section.splitlines() if line.startswith("|")][2:]
    return [[cell.strip().replace("`", "") for cell in line.split("|")[1:-1]] for line in lines]


@pytest.mark.parametrize("table", [name for name in Settings.__struct_fields__ if name != "feeds"])
def test_every_setting_and_its_default(table):
    stated = {name: text and tomllib.loads(f"it = {text}")["it"] for name, text, _ in rows(f"`[{table}]`")}
    defaults = asdict(getattr(Settings(), table))
    assert stated == {name: "" if value in (None, {}) else value for name, value in defaults.items()}


def test_the_example(tmp_path, monkeypatch):
    monkeypatch.setenv("KAFKA_PASSWORD", "first")
    monkeypatch.setenv("CLICKHOUSE_PASSWORD", "other")
    (tmp_path / "example.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    assert parser.load(tmp_path / "example.toml").kafka.password == "first"


def test_every_metric_and_its_labels():
    declared = {
        metric._name + "_total" * isinstance(metric, Counter): ", ".join(metric._labelnames)
        for metric in vars(metrics).values()
        if isinstance(metric, MetricWrapperBase)
    }
    assert {name: labels for name, labels, *_ in rows("Metrics")} == declared
