"""URLs, proxies and rotated passwords."""

import base64
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest
import urllib3
from msgspec.structs import replace

from depthline.config.secrets import Secret
from depthline.query import database
from depthline.runtime.errors import DepthlineError
from depthline.ui.catalog import QueryCatalog, QueryFailed

PASSWORD = "planted-proxy-password"


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in ("http_proxy", "https_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)


@pytest.fixture
def gateway(stored_settings):
    """An ingress that serves ClickHouse under /db/clickhouse. It is a proxy too, for any host."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.requests.append((self.path, self.headers))
            url, body = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if server.status or url.path.rstrip("/") != "/db/clickhouse":
                self.send_error(server.status or 404)
                return
            headers = {"Authorization": self.headers["Authorization"]}
            if server.rejected == headers["Authorization"]:
                headers = {}
            reply = urllib3.request("POST", f"{stored_settings.url}/?{url.query}", body=body, headers=headers)
            self.send_response(reply.status)
            self.end_headers()
            self.wfile.write(reply.data)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status, server.rejected = [], None, None
        server.address = f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def refusal(settings, url):
    with pytest.raises(DepthlineError) as error:
        database.connect(replace(settings, url=url))
    return isinstance(error.value, database.Unavailable), str(error.value)


@pytest.mark.parametrize("path", ["/db/clickhouse", "/db/clickhouse/"])
def test_a_path_is_a_path_and_never_a_database(gateway, stored_settings, path):
    behind = replace(stored_settings, url=f"http://{gateway.address}{path}")
    assert database.connect(behind).command("SELECT currentDatabase()") == stored_settings.database
    assert database.connect(behind, use_database=False).command("SELECT currentDatabase()") == "default"


def test_a_wrong_path_is_final_and_an_ingress_with_no_server_is_not(gateway, stored_settings):
    url = f"http://{gateway.address}/wrong"
    problem = f"cannot reach ClickHouse at {url}: the answer was HTTP status"
    assert refusal(stored_settings, url) == (False, f"{problem} 404; check clickhouse.url")
    gateway.status = 502
    assert refusal(stored_settings, url) == (True, f"{problem} 502")


def test_the_default_port_is_used_and_named(gateway, stored_settings, monkeypatch):
    monkeypatch.setenv("http_proxy", gateway.address)
    _, line = refusal(stored_settings, "http://clickhouse.invalid")
    assert "clickhouse.invalid (port 8123, since clickhouse.url names none) through $http_proxy" in line
    assert gateway.requests[0][0].startswith("http://clickhouse.invalid:8123/?")


@pytest.mark.parametrize("scheme", ["", "http://"])
def test_a_proxy_gets_its_password(gateway, stored_settings, monkeypatch, scheme):
    monkeypatch.setenv("http_proxy", f"{scheme}bob:p%40ss@{gateway.address}")
    proxied = replace(stored_settings, url="http://clickhouse.invalid/db/clickhouse")
    assert database.connect(proxied).command("SELECT 1") == 1
    assert gateway.requests[-1][1]["Proxy-Authorization"] == f"Basic {base64.b64encode(b'bob:p@ss').decode()}"


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize(
    ("proxy", "is_valid"),
    [
        (f"bob:{PASSWORD}@HOST", True),
        (f"socks5://bob:{PASSWORD}@HOST", False),
        (f"http://bob:{PASSWORD}/more@HOST", False),
    ],
)
def test_a_proxys_password_is_never_shown(stored_settings, monkeypatch, scheme, proxy, is_valid):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv(f"{scheme}_proxy", proxy.replace("HOST", f"127.0.0.1:{closed.getsockname()[1]}"))
        is_transient, line = refusal(stored_settings, f"{scheme}://clickhouse.invalid")
    assert (is_transient, f"${scheme}_proxy" in line, PASSWORD in line) == (is_valid, True, False)
    assert ("(port 8443" in line) == (is_valid and scheme == "https")


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_loopback_never_goes_to_a_proxy(gateway, stored_settings, monkeypatch, host):
    monkeypatch.setenv("http_proxy", gateway.address)
    database.connect(replace(stored_settings, url=f"http://{host}:{gateway.server_port}/db/clickhouse"))
    assert {path[:3] for path, _ in gateway.requests} == {"/db"}  # a proxy is sent the whole URL


def test_a_passwords_file_is_read_at_each_connect(stored_settings, tmp_path):
    (file := tmp_path / "password").write_text("an-earlier-password")
    settings = replace(stored_settings, password=Secret.from_file(file, "clickhouse.password"))
    assert "rejected the connection" in refusal(settings, settings.url)[1]
    file.write_text(stored_settings.password)
    assert database.connect(settings).command("SELECT 1") == 1


def test_the_page_signs_in_again_once_its_password_is_rejected(gateway, stored_settings, tmp_path):
    (file := tmp_path / "password").write_text(stored_settings.password)
    password = Secret.from_file(file, "clickhouse.password")
    url = f"http://{gateway.address}/db/clickhouse"
    catalog = QueryCatalog(replace(stored_settings, url=url, password=password))
    catalog.check()
    gateway.rejected = gateway.requests[-1][1]["Authorization"]
    file.write_text("a-later-password")
    with pytest.raises(QueryFailed, match="Authentication failed"):
        catalog.check()
    with pytest.raises(DepthlineError, match="rejected the connection"):
        catalog.check()
    assert base64.b64decode(gateway.requests[-1][1]["Authorization"][6:]).endswith(b":a-later-password")
