import json
import re
from pathlib import Path

import pytest
from prometheus_client.metrics import MetricWrapperBase

from depthline.runtime import metrics

from .chart import render
from .monitoring import DASHBOARD, RULES, panel_queries
from .tools import ROOT, run

ALERTS = [rule["alert"] for rule in RULES if "alert" in rule]
CASES = Path(__file__).with_name("alerts.test.yaml")
ADDED_BY_PROMETHEUS = {"namespace", "job", "pod", "instance", "le"}
SUFFIXES = {"counter": "_total", "gauge": "", "histogram": "_bucket"}
EXPORTED = {
    metric._name + SUFFIXES[metric._type]: set(metric._labelnames)
    for metric in vars(metrics).values()
    if isinstance(metric, MetricWrapperBase)
}


def check_rules(rules, folder):
    (path := folder / "rules.yaml").write_text(json.dumps(rules))
    return run("promtool", "check", "rules", path)


def assert_exported(query):
    """Every metric in a query exists, and has each label that the query groups or filters by."""
    recorded = {rule["record"]: {"stage", "feed"} for rule in RULES if "record" in rule}
    known = EXPORTED | recorded
    for groups, name, matchers in re.findall(
        r"(?:by \((.*?)\) \((?:\w+\()?)?(depthline[_:][\w:]+)(\{.*?\})?", query
    ):
        assert name in known, f"no stage exports {name}"
        labels = {*re.findall(r"\w+", groups), *re.findall(r'(\w+)[=!]~?=?"', matchers)}
        assert labels <= known[name] | ADDED_BY_PROMETHEUS, f"{name} lacks a label of {labels}"


def test_each_alert_fires_when_it_should_and_only_then():
    assert "SUCCESS" in run("promtool", "test", "rules", CASES)
    assert set(re.findall(r'alertname="(\w+)"', CASES.read_text())) == set(ALERTS)


def test_each_alert_has_an_entry_in_the_runbook():
    assert re.findall(r"^### (Depthline\w+)", (ROOT / "docs" / "runbook.md").read_text(), re.M) == ALERTS


def test_rules_and_panels_name_only_what_the_stages_export():
    for query in [rule["expr"] for rule in RULES] + [query for _, query in panel_queries()]:
        assert_exported(query)
    for variable in DASHBOARD["templating"]["list"]:
        assert_exported(variable["query"])


@pytest.mark.parametrize(
    "query",
    [
        "depthline_gaps",
        'depthline_books{state!="live"}',
        "sum by (feed) (rate(depthline_loaded_messages_total[1m]))",
    ],
)
def test_a_wrong_metric_or_label_would_be_noticed(query):
    with pytest.raises(AssertionError):
        assert_exported(query)


def test_panels_and_scalers_hold_valid_promql(tmp_path):
    scalers = render("strimzi-altinity").all("ScaledObject").values()
    queries = [item["spec"]["triggers"][0]["metadata"]["query"] for item in scalers]
    for query in queries:
        assert_exported(query)
    queries += [query for _, query in panel_queries()]
    rules = [{"record": f"query{index}", "expr": query} for index, query in enumerate(queries)]
    assert f"{len(queries)} rules found" in check_rules(
        {"groups": [{"name": "all", "rules": rules}]}, tmp_path
    )


def test_a_release_alerts_on_its_own_series_only(tmp_path):
    release = render("strimzi-altinity", release="eu")
    spec = release.all("PrometheusRule")["eu-depthline"]["spec"]
    assert f"{len(RULES)} rules found" in check_rules(spec, tmp_path)
    assert "eu-depthline" in release.all("Service")
    for rule in spec["groups"][0]["rules"]:
        matchers = re.findall(r"\{(.*?)\}", rule["expr"])
        assert matchers
        assert all(matcher.startswith('namespace="markets", job="eu-depthline"') for matcher in matchers)


def test_the_dashboard_reaches_grafana_unchanged():
    shipped = render("strimzi-altinity").all("ConfigMap")["depthline-dashboard"]["data"]["depthline.json"]
    assert json.loads(shipped) == DASHBOARD
