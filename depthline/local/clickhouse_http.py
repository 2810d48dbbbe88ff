"""Enough of ClickHouse's HTTP interface for clickhouse-connect."""

import base64
import email
import hmac
import re
import secrets
import select
import socket
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import chain
from urllib.parse import parse_qsl, urlsplit

import zstandard

Execute = Callable[[bytes, dict[str, str], str], Generator[bytes, None, None]]
"""Takes a statement, its request's options and a tag to cancel it by, and yields the result in pieces."""

_BUFFER_BYTES = 1 << 20
"""As on a server, a query that fails before it has written this much still gets an error status."""
_MAX_ERROR_BYTES = 16_000


class HttpInterface(ThreadingHTTPServer):
    """Listens on loopback: by default on a free port, with a random password."""

    request_queue_size = 128

    def __init__(
        self, execute: Execute, cancel: Callable[[str], None], port: int = 0, password: str = ""
    ) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.password = password or secrets.token_urlsafe(24)
        self.execute = execute
        self.running: dict[str, socket.socket] = {}
        """The client socket of each running statement, by its tag."""
        self._cancel = cancel

    def service_actions(self) -> None:
        """Cancel the queries of disconnected clients.

        A waiting client sends nothing, so readable means closed.
        """
        for tag, client in self.running.copy().items():
            watch = select.poll()
            if (descriptor := client.fileno()) >= 0:
                watch.register(descriptor, select.POLLIN)
            if watch.poll(0):
                self._cancel(tag)

    def disconnect_clients(self) -> None:
        """A client that has stopped reading would otherwise keep its statement running."""
        for client in self.running.copy().values():
            with suppress(OSError):  # it has gone already
                client.shutdown(socket.SHUT_RDWR)

    def handle_error(self, *_: object) -> None:
        """Do not log disconnects and failed TLS handshakes, which the client sees itself."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: HttpInterface

    def do_GET(self) -> None:
        if self.path == "/ping":
            self._reply(HTTPStatus.OK, b"Ok.\n")
        else:
            self.do_POST()

    def do_POST(self) -> None:
        expected = b"Basic " + base64.b64encode(f"default:{self.server.password}".encode())
        if not hmac.compare_digest(self.headers.get("Authorization", "").encode(), expected):
            self.close_connection = True
            message = "Code: 516. DB::Exception: Authentication failed: wrong user or password."
            self._fail(HTTPStatus.FORBIDDEN, message)
            return
        options = dict(parse_qsl(urlsplit(self.path).query, keep_blank_values=True))
        body = self._body()
        if self.headers.get_content_type() == "multipart/form-data":  # as long parameters are sent
            options, body = options | _form_fields(self.headers["Content-Type"], body), b""
        statement = b"\n".join(filter(None, (options.get("query", "").encode(), body)))
        with self._execute(statement, options) as pieces:
            start, size = [], 0
            try:
                while size < _BUFFER_BYTES and (piece := next(pieces, b"")):
                    start.append(piece)
                    size += len(piece)
            except Exception as error:  # chdb raises several kinds, each with ClickHouse's own message
                self._fail(HTTPStatus.INTERNAL_SERVER_ERROR, str(error))
                return
            if size < _BUFFER_BYTES:
                self._reply(HTTPStatus.OK, b"".join(start))
            else:
                self._stream(chain(start, pieces))

    @contextmanager
    def _execute(self, statement: bytes, options: dict[str, str]) -> Iterator[Iterator[bytes]]:
        tag = secrets.token_hex(8)
        self.server.running[tag] = self.connection
        try:
            with closing(self.server.execute(statement, options, tag)) as pieces:
                yield filter(None, pieces)
        finally:
            del self.server.running[tag]

    def _stream(self, pieces: Iterable[bytes]) -> None:
        """Send a result as it is produced. An error follows it in a tagged block, with no last chunk."""
        tag = secrets.token_hex(8)
        self.send_response(HTTPStatus.OK)
        self.send_header("Transfer-Encoding", "chunked")
        self.send_header("X-ClickHouse-Exception-Tag", tag)
        self.end_headers()
        try:
            for piece in pieces:
                self._write_chunk(piece)
        except Exception as error:
            self.close_connection = True
            message = _parse_error(str(error))[1].encode()[:_MAX_ERROR_BYTES] + b"\n"
            block = b"\r\n__exception__\r\n%b\r\n%b%d %b\r\n__exception__\r\n"
            self._write_chunk(block % (tag.encode(), message, len(message), tag.encode()))
        else:
            self._write_chunk(b"")

    def _write_chunk(self, data: bytes) -> None:
        self.wfile.writelines((b"%x\r\n" % len(data), data, b"\r\n"))

    def _body(self) -> bytes:
        body = self._encoded_body()
        if self.headers.get("Content-Encoding") == "zstd":
            return zstandard.ZstdDecompressor().decompressobj(read_across_frames=True).decompress(body)
        return body

    def _encoded_body(self) -> bytes:
        if self.headers.get("Transfer-Encoding") != "chunked":
            return self._read(int(self.headers.get("Content-Length", 0)))
        chunks = []
        while size := int(self.rfile.readline(), 16):
            chunks.append(self._read(size))
            self.rfile.readline()
        self.rfile.readline()
        return b"".join(chunks)

    def _read(self, size: int) -> bytes:
        if len(data := self.rfile.read(size)) < size:
            raise ConnectionError("the request body is truncated")
        return data

    def _fail(self, status: HTTPStatus, message: str) -> None:
        code, text = _parse_error(message)
        self._reply(status, text.encode(), code)

    def _reply(self, status: HTTPStatus, body: bytes, error_code: str = "") -> None:
        self.send_response(status)
        if error_code:
            self.send_header("X-ClickHouse-Exception-Code", error_code)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        """Do not log requests: their URLs hold query parameters."""


def _form_fields(content_type: str, body: bytes) -> dict[str, str]:
    form = email.message_from_bytes(b"Content-Type: %b\r\n\r\n%b" % (content_type.encode(), body))
    return {
        str(part.get_param("name", header="Content-Disposition")): value.decode()
        for part in form.walk()
        if isinstance(value := part.get_payload(decode=True), bytes)
    }


def _parse_error(message: str) -> tuple[str, str]:
    """ClickHouse's error code, and its message without chdb's prefix."""
    code = re.search(r"Code: (\d+)", message)
    return (code[1], message[code.start() :]) if code else ("1001", message)
