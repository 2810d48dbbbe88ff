"""A query that fails after its first rows, in each way that a server tells of it."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest
import urllib3
from clickhouse_connect.driver.exceptions import ClickHouseError
from clickhouse_connect.driver.models import SettingDef
from msgspec.structs import replace

from depthline.cli import main
from depthline.query import database
from depthline.query.streaming import IncompleteResult, stream
from depthline.ui.catalog import QueryCatalog, QueryFailed
from tests.support.engines import engine
from tests.support.waiting import until

LATE_FAILURE = "SELECT number + throwIf(number = 400000, 'too far') AS n FROM numbers(500000)"
ERROR = b"Code: 241. DB::Exception: Memory limit exceeded. (MEMORY_LIMIT_EXCEEDED) (version 25.8.2.1)\n"
TAG = "abcdefghijklmnop"
ENDINGS = {
    "tagged": b"\r\n__exception__\r\n%b\r\n%b%d %b\r\n__exception__\r\n"
    % (TAG.encode(), ERROR, len(ERROR), TAG.encode()),
    "marked": b"__exception__\r\n" + ERROR,
    "cut": b"",
}
CAUSE = "Memory limit exceeded. (MEMORY_LIMIT_EXCEEDED)"


@contextmanager
def failing(settings, victim, ending, *, is_broken=True, tagged=False):
    """Settings for a relay that ends each answer to a query matching `victim` as a failing server would."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            reply = urllib3.request("POST", settings.url + self.path, body=body, headers=dict(self.headers))
            fails = re.search(victim, body.decode() + dict(parse_qsl(self.path)).get("query", ""))
            self.send_response(reply.status)
            self.send_header("Transfer-Encoding", "chunked")
            if tagged:
                self.send_header("X-ClickHouse-Exception-Tag", TAG)
            self.end_headers()
            for chunk in filter(None, (reply.data, fails and ending)):
                self.wfile.write(b"%x\r\n%b\r\n" % (len(chunk), chunk))
            if fails and is_broken:
                self.close_connection = True
            else:
                self.wfile.write(b"0\r\n\r\n")

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as relay:
        threading.Thread(target=relay.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield replace(settings, url=f"http://127.0.0.1:{relay.server_port}")
        finally:
            relay.shutdown()


@pytest.fixture
def upstream(stored_settings):
    if urlsplit(stored_settings.url).scheme != "http":
        pytest.skip("the relay speaks plain HTTP")
    return stored_settings


@pytest.mark.parametrize("output_format", ["TSV", "JSONEachRow"])
def test_sql_prints_whole_rows_and_then_one_line(stored_settings, configure, capsys, output_format):
    assert main(["sql", LATE_FAILURE, "--format", output_format, *configure(stored_settings)]) == 1
    rows, error = capsys.readouterr()
    assert error == "depthline: the result is incomplete: too far\n"
    numbers = [int(number) for number in re.findall(r"\d+", rows)]
    assert numbers
    assert numbers == list(range(len(numbers)))
    assert rows.endswith("\n")


def test_an_export_that_fails_leaves_no_file(refusal, tmp_path):
    query = f"SELECT n, hex(SHA256(toString(n))) AS padding FROM ({LATE_FAILURE.replace('400000', '150000')})"
    line = refusal("export", "parquet", query, tmp_path / "out" / "n.parquet")
    assert line == "depthline: the result is incomplete: too far"
    assert not list((tmp_path / "out").iterdir())


def test_the_drivers_own_streams_raise_too(stored):
    with pytest.raises(ClickHouseError) as error, stored.query_column_block_stream(LATE_FAILURE) as blocks:
        list(blocks)
    assert database.describe(error.value) == "too far"


def test_a_query_that_is_killed_does_not_look_complete(stored):
    query = "SELECT number AS doomed FROM system.numbers"
    with pytest.raises(IncompleteResult, match="cancelled"), stream(stored, query) as reply:
        stored.command("KILL QUERY WHERE query LIKE 'SELECT number AS doomed%' ASYNC")
        while reply.read(1 << 20):
            pass


def test_an_engine_stops_although_a_client_has_stopped_reading(tmp_path):
    with engine(tmp_path) as settings:
        reply = database.connect(settings, use_database=False).raw_stream("SELECT number FROM system.numbers")
    with pytest.raises(urllib3.exceptions.HTTPError):
        reply.read()


def test_rows_arrive_while_the_query_runs_and_leaving_ends_it(stored):
    running = "SELECT count() FROM system.processes WHERE query LIKE 'SELECT number AS endless%'"
    with stored.raw_stream("SELECT number AS endless FROM system.numbers FORMAT CSVWithNames") as reply:
        assert reply.read(12) == b'"endless"\n0\n'
        assert stored.command(running) == 1
    until(lambda: not stored.command(running))


@pytest.mark.parametrize(
    "query",
    [
        "SELECT number FROM numbers(200000) FORMAT JSONCompact",
        "SELECT number FROM numbers(200000) FORMAT JSONCompact SETTINGS max_threads = 1",
        "SELECT number FROM numbers(200000) WHERE ';' != '' FORMAT JSONCompact",
        "SELECT number FROM numbers(200000) FORMAT JSONCompact -- not FORMAT CSV",
    ],
)
def test_a_long_result_is_one_document(depthline, query):
    assert len(json.loads(depthline("sql", query))["data"]) == 200_000


@pytest.mark.parametrize(
    ("ending", "is_broken"),
    [("tagged", True), ("tagged", False), ("marked", True), ("marked", False), ("cut", True)],
)
def test_no_reader_takes_a_failed_result_for_a_whole_one(
    upstream, configure, capsys, tmp_path, ending, is_broken
):
    """The rows before the error are complete and well formed. A proxy may mend the broken stream."""
    victim = r"(?s)^(?!DESCRIBE)(?!.*LIMIT 0).*(?:FROM trades|FROM book_status)"
    expected = "the connection to ClickHouse was lost" if ending == "cut" else CAUSE
    with failing(upstream, victim, ENDINGS[ending], is_broken=is_broken, tagged=ending == "tagged") as relay:
        for arguments in (["sql"], ["export", "parquet"]):
            target = [str(tmp_path / "t.parquet")] if "export" in arguments else []
            assert main([*arguments, "SELECT price FROM trades", *target, *configure(relay)]) == 1
            output, error = capsys.readouterr()
            assert (output, error.splitlines()[-1]) == (
                "",
                f"depthline: the result is incomplete: {expected}",
            )
        assert not (tmp_path / "t.parquet").exists()
        with pytest.raises(QueryFailed, match=re.escape(expected)):
            QueryCatalog(relay).run("books", {})


@pytest.mark.slow
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(
    ("arguments", "victim"),
    [
        (["status"], "FROM book_status"),
        (["book", "hl", "BTC", "--at", "2026-05-05T23:58:40Z"], "FROM book_at"),
        (["export", "tardis", "akira", "BTC/USDC", "tardis"], "FROM trades"),
    ],
)
def test_a_command_that_reads_rows_ends_in_one_line(
    upstream, configure, capsys, tmp_path, monkeypatch, arguments, victim, ending
):
    monkeypatch.chdir(tmp_path)
    with failing(upstream, victim, ENDINGS[ending], tagged=ending == "tagged") as relay:
        assert main([*arguments, *configure(relay)]) == 1
    output, error = capsys.readouterr()
    (line,) = error.replace("Exporting...\n", "").splitlines()
    assert (output, CAUSE in line) == ("", ending != "cut")
    assert not list(tmp_path.glob("tardis/*"))


def test_bare_text_is_an_error_only_from_a_server_that_marks_none(upstream):
    with failing(upstream, "SELECT 7", ERROR, is_broken=False) as relay, database.connect(relay) as client:
        with stream(client, "SELECT 7") as reply:
            assert reply.read() == b"7\n" + ERROR  # as from system.query_log
        client.server_version = "24.8.14.39"
        with pytest.raises(IncompleteResult, match="Memory limit"), stream(client, "SELECT 7") as reply:
            reply.read()


def test_a_server_is_not_left_to_write_its_error_as_a_row(stored_settings):
    name = "http_write_exception_in_output_format"
    with database.connect(stored_settings) as client:
        client.server_settings[name] = SettingDef(name, "1", readonly=0)
        with stream(client, f"SELECT getSetting('{name}')") as reply:
            assert reply.read() == b"false\n"
        client.server_settings[name] = SettingDef(name, "1", readonly=1)
        with pytest.raises(ClickHouseError, match="too far"), stream(client, LATE_FAILURE):
            pytest.fail("a row was sent before the query had ended")
