"""Serves the page, its queries and the probes."""

import gzip
import html
import ipaddress
import json
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import PurePath
from typing import NamedTuple
from urllib.parse import parse_qsl

from clickhouse_connect.driver import Client

from depthline.config import limits
from depthline.config.secrets import redact
from depthline.runtime.errors import DepthlineError

from .catalog import BadParameter, QueryCatalog

log = logging.getLogger(__name__)

_TEXT = "text/plain; charset=utf-8"
_CONTENT_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Cache-Control": "no-store",
    # Trusted Types make the browser refuse to read any string as markup.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_MIN_GZIP_BYTES = 8192


@contextmanager
def serving(
    source: Client | QueryCatalog, host: str = "127.0.0.1", port: int = 0, label: str = ""
) -> Iterator[str]:
    """Serve the page from a thread, and yield its URL. The `label` is shown at the top of every view.

    Port 0 takes a free one. Raises DepthlineError if it cannot listen.
    """
    catalog = source if isinstance(source, QueryCatalog) else QueryCatalog(source)
    try:
        server = _Server(catalog, host, port, _read_assets(label))
    except (OSError, OverflowError, TypeError) as error:
        raise DepthlineError(f"cannot serve the page on {host} port {port}: {error}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_address[1]}/"
        finally:
            server.is_stopped = True
            server.shutdown()


class _Reply(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = _TEXT


def _read_assets(label: str) -> dict[str, _Reply]:
    assets = {}
    for path in (files(__package__) / "static").iterdir():
        if content_type := _CONTENT_TYPES.get(PurePath(path.name).suffix):
            text = path.read_text(encoding="utf-8").replace("{{label}}", html.escape(label))
            assets[f"/{path.name}"] = _Reply(HTTPStatus.OK, limits.substitute(text).encode(), content_type)
    assets["/"] = assets.pop("/index.html")
    return assets


class _Server(ThreadingHTTPServer):
    request_queue_size = 64  # a browser asks for every module at once
    is_stopped = False

    def __init__(self, catalog: QueryCatalog, host: str, port: int, assets: dict[str, _Reply]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.catalog = catalog
        self.host = host.lower()
        self.is_loopback = _is_loopback(str(self.server_address[0]))
        self.assets = assets


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 60
    server: _Server

    def handle(self) -> None:
        with suppress(ConnectionError):  # the page drops a request once its view has changed
            super().handle()

    def do_GET(self) -> None:
        if self.server.is_stopped:  # a browser's keep-alive connection outlives the listener
            self.close_connection = True
            return
        status, body, content_type = self._route()
        self.send_response(status)
        if len(body) > _MIN_GZIP_BYTES and "gzip" in self.headers.get("Accept-Encoding", ""):
            body = gzip.compress(body, compresslevel=1)
            self.send_header("Content-Encoding", "gzip")
        for name, value in {**_HEADERS, "Content-Type": content_type, "Content-Length": len(body)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def _route(self) -> _Reply:
        if self.server.is_loopback and not self._has_local_host_header():
            return _Reply(HTTPStatus.FORBIDDEN, b"this page answers only to localhost: see --host\n")
        path, _, query = self.path.partition("?")
        name = path.removeprefix("/api/")
        try:
            if name in self.server.catalog:
                answer = self.server.catalog.run(name, dict(parse_qsl(query, keep_blank_values=True)))
                return _Reply(
                    HTTPStatus.OK, json.dumps(answer, separators=(",", ":")).encode(), "application/json"
                )
            if path == "/readyz":
                self.server.catalog.check()
        except BadParameter as error:
            return _Reply(HTTPStatus.BAD_REQUEST, f"{error}\n".encode())
        except DepthlineError as error:
            log.warning("%s", error)
            return _Reply(HTTPStatus.SERVICE_UNAVAILABLE, redact(f"{error}\n").encode())
        if path in ("/healthz", "/readyz"):
            return _Reply(HTTPStatus.OK, b"ok\n")
        return self.server.assets.get(path, _Reply(HTTPStatus.NOT_FOUND, b"there is no such page\n"))

    def _has_local_host_header(self) -> bool:
        """Guards against DNS rebinding: any site can point its own name at 127.0.0.1 and read the replies."""
        host = self.headers.get("Host", "").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        return name in ("localhost", self.server.host) or _is_loopback(name)

    def log_message(self, *_: object) -> None:
        """Do not log requests: the page makes several a second."""


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False
