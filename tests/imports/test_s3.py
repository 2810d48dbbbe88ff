"""`import` and `backfill` against a real S3 server on loopback."""

import http.client
import os
import signal
import socket
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest

from depthline.cli import main
from depthline.producers.importers import files
from depthline.runtime.errors import DepthlineError
from tests.imports import archives
from tests.support.commands import Command
from tests.support.s3 import KEY, PRIVATE_BUCKET, PUBLIC_BUCKET, SECRET
from tests.support.waiting import until

pytestmark = pytest.mark.slow

PUBLIC, PRIVATE = f"s3://{PUBLIC_BUCKET}/copy", f"s3://{PRIVATE_BUCKET}/copy"
BOOK = "market_data/20260101/1/l2Book/BTC.lz4"
RANGE = ("--from", "2026-01-01", "--to", "2026-01-01T03:00")


@pytest.fixture(scope="module", autouse=True)
def truth(s3_server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    history = archives.write(folder, "2026-01-01", 3, ("BTC", "xyz:EUR", "@107", "PURR/USDC", "#10"))
    for url in (PUBLIC, PRIVATE):
        s3_server.upload(folder, url.removeprefix("s3://"))
    return history


class Relay(BaseHTTPRequestHandler):
    """Passes requests on to the S3 server and notes them. `server.fault` may spoil one."""

    def do_GET(self):
        server, path = self.server, unquote(self.path)
        server.requests.append((self.command, path, self.headers.get("Authorization")))
        fault = server.fault(path) if self.command == "GET" else None
        if fault in (403, 503):
            self.send_error(fault)
            return
        upstream = http.client.HTTPConnection("127.0.0.1", server.upstream)
        upstream.request(self.command, self.path, headers=dict(self.headers))
        reply = upstream.getresponse()
        body = reply.read()
        upstream.close()
        self.send_response_only(reply.status)
        for name, value in reply.getheaders():
            if name != "Transfer-Encoding":
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def relay(s3, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        server.upstream, server.requests, server.fault = s3.port, [], lambda path: None
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        yield server
        server.shutdown()


def downloads(relay):
    """Counts them by key, since the last call."""
    requests, relay.requests = relay.requests, []
    keys = [path.partition("/copy/")[2] for verb, path, _ in requests if verb == "GET" and "?" not in path]
    return Counter(keys)


def sign_in(monkeypatch, secret=SECRET):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", secret)


def refusal(url):
    with pytest.raises(DepthlineError) as error:
        files.find(url)
    return str(error.value)


def test_backfill_downloads_each_file_once(relay, clickhouse, configure, db, truth, monkeypatch):
    sign_in(monkeypatch)
    symbols = ["#10", "@107", "PURR/USDC", "xyz:EUR"]
    command = ["backfill", "--archive", f"{PUBLIC}?anonymous=true", "--symbols", ",".join(symbols), *RANGE]
    assert main([*command, *configure(clickhouse)]) == 0

    assert {signature for *_, signature in relay.requests} == {None}
    assert sum("list-type" in path for _, path, _ in relay.requests) == 7  # the root, 4 folders, 2 of a day
    assert [*downloads(relay).values()] == [1] * (4 * 3 + 3 + 1)
    trades = db.query("SELECT symbol, count() FROM trades GROUP BY symbol").result_rows
    assert dict(trades) == {symbol: len(truth.for_symbol(symbol).trades(0, True)) for symbol in symbols}
    assert db.query("SELECT DISTINCT symbol FROM top_of_book ORDER BY symbol").result_columns == [symbols]
    assert main([*command, *configure(clickhouse)]) == 0
    assert not downloads(relay)


def test_a_failed_download_is_retried_and_then_named(relay, clickhouse, configure, capsys):
    flaky, faults = BOOK.replace("/1/", "/0/"), [503, "cut"]
    relay.fault = lambda path: "cut" if BOOK in path else faults.pop() if flaky in path and faults else None
    command = ["backfill", "--archive", PUBLIC, "--symbols", "BTC", *RANGE, *configure(clickhouse)]
    assert main(command) == 1
    assert f"depthline: {BOOK}: it cannot be downloaded: " in capsys.readouterr().err
    assert {key: count for key, count in downloads(relay).items() if count > 1} == {BOOK: 3, flaky: 3}

    relay.fault = lambda path: None
    assert main(command) == 0
    assert downloads(relay) == {BOOK: 1}


def test_backfill_stops_when_every_download_fails(relay, clickhouse, configure, capsys):
    relay.fault = lambda path: None if "?" in path else 403
    command = ["backfill", "--archive", PUBLIC, "--symbols", "BTC,@107,#10", *RANGE, *configure(clickhouse)]
    assert main(command) == 1
    assert "stopped, since 10 downloads in a row failed" in capsys.readouterr().err


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_backfill_resumes(relay, clickhouse, configure, db, truth, tmp_path, stop, status):
    released = threading.Event()
    relay.fault = lambda path: BOOK in path and released.wait(60)
    command = ["backfill", "--archive", PUBLIC, "--symbols", "BTC", *RANGE, *configure(clickhouse)]
    with Command(tmp_path, *command) as backfill:
        until(lambda: db.command("SELECT count() FROM _backfilled") == 3)
        os.killpg(backfill.process.pid, stop)
        released.set()
        assert backfill.process.wait() == status
        assert "Traceback" not in backfill.log
    downloads(relay)

    assert main(command) == 0
    assert [key for key in downloads(relay) if "l2Book" in key] == [BOOK, BOOK.replace("/1/", "/2/")]
    assert db.command("SELECT count() FROM trades") == len(truth.for_symbol("BTC").trades(0, True))


def test_import_signs_with_the_users_credentials(s3, clickhouse, configure, db, monkeypatch):
    sign_in(monkeypatch)
    assert main(["import", f"{PRIVATE}/market_data/20260101/1/", "--feed", "a", *configure(clickhouse)]) == 0
    assert db.command("SELECT uniqExact(symbol) FROM top_of_book") == 5


def test_credentials_come_from_a_profile_or_the_url(s3, tmp_path, monkeypatch):
    (found,) = files.find(f"s3://{KEY}:{SECRET}@{PRIVATE_BUCKET}/copy/{BOOK}?region=us-east-1")
    assert found.name == f"{PRIVATE}/{BOOK}"
    profile = f"[work]\naws_access_key_id = {KEY}\naws_secret_access_key = {SECRET}\n"
    (tmp_path / "credentials").write_text(profile)
    assert "refused an anonymous request" in refusal(PRIVATE)
    monkeypatch.setenv("AWS_PROFILE", "work")
    assert files.find(PRIVATE)
    monkeypatch.setenv("AWS_PROFILE", "play")
    assert "has no profile play" in refusal(PRIVATE)


def test_wrong_credentials_are_refused_and_can_be_left_out(s3, monkeypatch):
    sign_in(monkeypatch, "wrong-secret")
    message = refusal(PUBLIC)
    assert "refused your AWS credentials" in message and "?anonymous=true" in message
    assert "requester-pays" in message
    assert files.find(f"{PUBLIC}?anonymous=true")


@pytest.mark.parametrize(
    ("url", "message"),
    [
        (f"s3://{KEY}:{SECRET}@no-such-bucket/copy", "has no bucket no-such-bucket"),
        (f"s3://{KEY}:{SECRET}@{PRIVATE_BUCKET}/cop", f"s3://{PRIVATE_BUCKET}/cop: there is no such file"),
        (f"s3://{KEY}:{SECRET}", "must look like s3://BUCKET/PREFIX"),
        (f"{PUBLIC}?X-Amz-Signature={SECRET}", "unknown option"),
        (f"{PUBLIC}?anonymous=yes", "anonymous must be true or false"),
        (f"{PUBLIC}?endpoint_override=http://{KEY}:{SECRET}@127.0.0.1", "must be http[s]://HOST[:PORT]"),
    ],
)
def test_a_wrong_url_is_explained_without_its_secret(s3, url, message):
    said = refusal(url)
    assert message in said
    assert "0123456789" not in said and KEY not in said


def test_an_endpoint_that_does_not_answer_is_named(s3):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        said = refusal(f"{PUBLIC}?scheme=http&endpoint_override={address}")
    assert f"no answer from http://{address}" in said
