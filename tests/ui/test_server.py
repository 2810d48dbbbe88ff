"""What the server answers, and what it refuses."""

import re
import signal
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from importlib.resources import files
from urllib.parse import urlencode, urlsplit

import pytest
from msgspec.structs import replace

from depthline.cli import main
from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.config.secrets import Secret
from depthline.config.settings import Settings
from depthline.demo import folder
from depthline.local.servers import with_clickhouse
from depthline.query import database
from depthline.runtime.errors import DepthlineError
from depthline.sinks.migrations import migrate
from depthline.ui.catalog import QueryCatalog, QueryFailed
from depthline.ui.server import serving
from tests.conftest import unique
from tests.sinks.relay import relay_to
from tests.support.commands import Command
from tests.support.waiting import until

LADDER = {"feed": "hl", "symbol": "BTC", "ts": "2026-05-05T13:59:10Z", "step": "1", "levels": "5"}


def fetch(url, path, method="GET", **headers):
    with closing(HTTPConnection(urlsplit(url).netloc)) as connection:
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read().decode(), reply.headers


def test_the_page_may_load_nothing_from_elsewhere(url):
    status, body, headers = fetch(url, "/?feed=hl&symbol=BTC")
    assert (status, "<title>Depthline</title>" in body) == (200, True)
    policy = dict(rule.split(" ", 1) for rule in headers["Content-Security-Policy"].split("; "))
    assert policy["default-src"] == "'none'"
    assert set(policy.values()) == {"'none'", "'self'", "'script'"}


@pytest.mark.parametrize(
    "path", ["/api/fills", "/api/", "/../server.py", "/queries/ladder.sql", "/api/../main.js"]
)
def test_only_its_own_files_and_queries_are_served(url, path):
    assert fetch(url, path)[0] == 404


def test_it_takes_no_writes(url):
    assert fetch(url, "/api/clock", "POST")[0] == 501


def test_no_query_reads_private_fills(db):
    db.command("DROP TABLE stored_fills")
    parameters = LADDER | {"start": LADDER["ts"], "end": "2026-05-05T14:00Z"}
    parameters |= dict.fromkeys(("step_ms", "columns", "low", "height", "rows", "price"), "1")
    parameters |= {"trades": "1", "wallet": "0x1"}
    catalog = QueryCatalog(db)
    for query in (files("depthline.ui") / "queries").iterdir():
        catalog.run(query.name.removesuffix(".sql"), parameters)
    with pytest.raises(QueryFailed):
        catalog._fetch("SELECT 1 FROM fills", {})


def test_scripts_are_served_with_their_constants_filled_in(url):
    assert f'BigInt("{PRESUMED_DOWN_SECONDS}")' in fetch(url, "/store.js")[1]


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8080", 200),
        ("127.0.0.1", 200),
        ("[::1]:9", 200),
        ("books.example", 403),
        ("127.0.0.1.example", 403),
        ("localhost.example:80", 403),
        ("", 403),
    ],
)
def test_on_loopback_it_answers_only_to_its_own_names(url, host, status):
    assert fetch(url, "/api/books", Host=host)[0] == status


def test_told_to_listen_widely_it_answers_to_any_name(stored):
    with serving(stored, "0.0.0.0") as url:
        assert fetch(url.replace("0.0.0.0", "127.0.0.1"), "/readyz", Host="books.example")[0] == 200


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"symbol": None}, "symbol is missing"),
        ({"symbol": "x" * 300}, "symbol: it is over the limit of 256 characters"),
        ({"ts": "soon"}, "ts: cannot read the time 'soon'"),
        ({"step": "-1"}, "step: '-1' is not an exact number"),
        ({"levels": "1001"}, "levels: '1001' is not a whole number from 1 to 1000"),
        ({"levels": "5 UNION ALL SELECT 1"}, "levels: '5 UNION ALL SELECT 1' is not a whole number"),
    ],
)
def test_a_bad_parameter_is_named(url, change, complaint):
    given = {name: value for name, value in (LADDER | change).items() if value is not None}
    status, body, _ = fetch(url, f"/api/ladder?{urlencode(given)}")
    assert (status, body[: len(complaint)]) == (400, complaint)


@pytest.mark.parametrize("symbol", ["BTC' OR ''='", "BTC\\", "BTC\n", "\\N", "BTC\t\0"])
def test_a_symbol_is_only_ever_a_value(url, symbol):
    status, body, _ = fetch(url, f"/api/status?{urlencode(LADDER | {'symbol': symbol})}")
    assert (status, body[:10]) == (200, '{"rows":[]')


def test_its_connection_cannot_write(stored, books):
    with pytest.raises(QueryFailed, match="READONLY"):
        QueryCatalog(stored)._fetch("TRUNCATE TABLE stored_dead_letters", {})


def test_it_is_alive_but_not_ready_until_the_views_exist(url, clickhouse_server):
    assert fetch(url, "/readyz")[:2] == (200, "ok\n")
    with (
        database.connect(replace(clickhouse_server, database="never_migrated")) as client,
        serving(client) as bare,
    ):
        assert fetch(bare, "/healthz")[0] == 200
        assert fetch(bare, "/readyz")[:2] == (
            503,
            "ClickHouse lacks Depthline's views: run depthline migrate\n",
        )


def test_a_port_in_use_is_one_line(stored, url):
    with pytest.raises(DepthlineError, match="already in use"), serving(stored, port=urlsplit(url).port):
        pass


@pytest.mark.slow
def test_the_command_waits_for_the_server_and_then_for_its_views(clickhouse_server, configure, tmp_path):
    own = replace(clickhouse_server, database=unique("test_"))
    with relay_to(own.url) as relay:
        relay.is_down = True
        with Command(tmp_path, "ui", "--port", 0, *configure(replace(own, url=relay.url))) as ui:
            url = until(lambda: re.search(r"http://127\.0\.0\.1:\d+/", ui.output))[0]
            status, reason, _ = fetch(url, "/readyz")
            assert (fetch(url, "/healthz")[0], status) == (200, 503)
            assert reason.startswith(f"cannot reach ClickHouse at {relay.url}")
            ui.await_log("cannot reach ClickHouse")
            relay.is_down = False
            ui.await_log("run depthline migrate")
            try:
                migrate(own)
                assert fetch(url, "/readyz")[0] == 200
            finally:
                database.connect(own, use_database=False).command(f"DROP DATABASE IF EXISTS {own.database}")
    assert ui.process.returncode == 0


def test_a_wrong_password_ends_the_command(clickhouse_server, configure, capsys):
    assert main(["ui", "--port", "0", *configure(replace(clickhouse_server, password=Secret("wrong")))]) == 1
    output, error = capsys.readouterr()
    (line,) = error.splitlines()
    assert (output, "rejected the connection" in line) == ("", True)


@pytest.mark.slow
@pytest.mark.parametrize("is_demo", [False, True])
def test_the_command_serves_a_data_folder_until_it_is_stopped(tmp_path, is_demo):
    if is_demo:
        folder.prepare(tmp_path)
    with with_clickhouse(Settings(), tmp_path):
        command = [sys.executable, "-m", "depthline", "ui", "--data", tmp_path, "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                url = re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]
                assert ("Simulated prices" in fetch(url, "/")[1]) == is_demo
            finally:
                process.send_signal(signal.SIGTERM)
    assert process.returncode == 0
