"""The trial's pods as local processes, on real Kafka and ClickHouse, watched by a real Prometheus."""

import json
import re
import shlex
import subprocess
from urllib.parse import urlencode

import pytest
from msgspec.structs import replace

from depthline.config.settings import KafkaSettings
from depthline.kafka import clients
from depthline.local.processes import dying_with_parent, free_ports, stop
from depthline.query import database
from tests.conftest import unique
from tests.support.waiting import until

from .chart import container, render, selects
from .monitoring import panel_queries
from .node import Node, fetch
from .tools import ROOT, find

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]

EMPTY_WHILE_ALL_IS_WELL = {
    "Gaps a minute",
    "Resyncs a minute",
    "Reconnects a minute",
    "Dead letters and skips, 10 min",
    "Checks, 10 min",
    "Clock jumps",
}


@pytest.fixture(scope="module")
def clickhouse(clickhouse_server):
    """A database that does not exist yet."""
    own = replace(clickhouse_server, database=unique("test_"))
    yield own
    with database.connect(own, use_database=False) as client:
        client.command(f"DROP DATABASE IF EXISTS {own.database}")


@pytest.fixture(scope="module")
def node(clickhouse, tmp_path_factory):
    """Starts in an unhelpful order: the pods, then Kafka and the venues, and the migration last."""
    values = {"serviceMonitor": {"enabled": True}, "prometheusRule": {"enabled": True}}
    with Node(tmp_path_factory.mktemp("node"), clickhouse, **values) as node:
        for name in node.servers:
            node.start(name)
        node.await_probe("startupProbe", *node.servers)
        assert not node.passes("processor", "readinessProbe"), "ready without Kafka"
        node.broker.start()
        node.start("simulator")
        assert not node.passes("sink", "readinessProbe"), "ready before the migration"
        assert node.run("migrate") == 0, node.log("migrate")
        node.await_probe("readinessProbe", "simulator", *node.servers)
        yield node


@pytest.fixture(scope="module")
def promql(node, tmp_path_factory):
    """Asks a Prometheus that scrapes the pods behind the metrics Service and runs the release's rules."""
    folder, (port,) = tmp_path_factory.mktemp("prometheus"), free_ports(1)
    selector = node.release.all("Service")["depthline"]["spec"]["selector"]
    targets = [
        {"targets": [node.address(name, "metrics")], "labels": {"namespace": "markets", "pod": name}}
        for name, pod in node.release.pods.items()
        if selects(selector, pod)
    ]
    config = {
        "global": {"scrape_interval": "2s", "evaluation_interval": "2s"},
        "rule_files": ["rules.yaml"],
        "scrape_configs": [{"job_name": "depthline", "static_configs": targets}],
    }
    (folder / "prometheus.yml").write_text(json.dumps(config))
    (folder / "rules.yaml").write_text(json.dumps(node.release.all("PrometheusRule")["depthline"]["spec"]))
    options = [
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        f"--web.listen-address=127.0.0.1:{port}",
    ]

    def ask(query):
        reply = fetch(f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': query})}")
        return json.loads(reply)["data"]["result"] if reply else []

    with (folder / "log").open("wb") as log:
        process = subprocess.Popen(dying_with_parent([find("prometheus"), *options]), cwd=folder, stderr=log)
    try:
        until(lambda: ask(f"sum(up) == {len(targets)}"), interval=0.5)
        yield ask
    finally:
        stop([process])


def test_every_probe_passes_and_every_feeds_rows_arrive(node, clickhouse):
    assert len(node.servers) == 9
    assert all(node.passes(name, "livenessProbe") for name in node.servers)
    books = {
        (feed, symbol)
        for feed in node.release.config("processor")["feeds"]
        for symbol in node.release.config(f"producer-{feed}")["feeds"][feed]["symbols"]
    }
    with database.connect(clickhouse) as client:
        live = "SELECT DISTINCT feed, symbol FROM top_of_book WHERE status = 'live'"
        until(lambda: set(map(tuple, client.query(live).result_rows)) == books, interval=1)
        until(lambda: client.command("SELECT count() FROM fills"), interval=1)


def test_helm_test_passes(node):
    assert node.run("test-servers") == 0, node.log("test-servers")
    until(lambda: node.run("test-books") == 0)
    assert "Every feed is reaching ClickHouse" in node.log("test-books")


def test_helm_test_names_a_feed_that_stores_nothing(node, monkeypatch):
    until(lambda: node.run("test-books") == 0)
    longer = render("trial", {"config": {"feeds": {"unheard": {"type": "hyperliquid", "symbols": ["BTC"]}}}})
    pod = container(node.release.pods["test-books"])
    monkeypatch.setitem(pod, "args", container(longer.pods["test-books"])["args"])
    assert node.run("test-books") == 1
    assert "no book changes in the last minute from unheard" in node.log("test-books")


def test_the_panels_have_data_and_no_alert_is_pending(promql):
    for title, query in panel_queries():
        if title not in EMPTY_WHILE_ALL_IS_WELL:
            until(lambda query=query: promql(query), interval=0.5)
    until(lambda: promql('absent(ALERTS) and on () sum(depthline_books{status="live"}) == 18'), interval=0.5)


def test_a_flood_of_dead_letters_raises_the_alarm(node, promql):
    producer = clients.producer(KafkaSettings(bootstrap_servers=node.broker.address))
    for _ in range(200):
        producer.produce("depthline.trades", b"not Avro")
    assert producer.flush(60) == 0
    until(lambda: promql('ALERTS{alertname="DepthlineDeadLetterFlood", alertstate="firing"}'), interval=0.5)


def test_the_runbooks_queries_and_commands_work_in_a_sinks_pod(node):
    runbook = (ROOT / "docs" / "runbook.md").read_text()
    queries = re.findall(r"```sql\n(.*?)```", runbook, re.DOTALL)
    assert len(queries) == 3
    for query in queries:
        node.execute("sink", "sql", query)
    status, record, replay = re.findall(r"^depthline (.*)", runbook.replace("/tmp/", ""), re.MULTILINE)
    assert "hydromancer" in node.execute("sink", status)
    recorded = re.search(r"[\d,]+ records", node.execute("sink", *shlex.split(record)))[0]
    assert f"Replayed {recorded}" in node.execute("sink", *shlex.split(replay))


def test_sigterm_ends_each_pod_cleanly_within_its_grace(node):
    for name in node.servers:
        node.processes[name].terminate()
    for name in node.servers:
        grace = node.release.pods[name]["spec"]["terminationGracePeriodSeconds"]
        assert node.processes[name].wait(grace) == 0, node.log(name)
        assert "Traceback" not in node.log(name)
