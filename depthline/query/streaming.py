"""Streams a query's result, and tells a complete one from one that failed after its first rows.

By then the server has answered HTTP 200, so it appends its error to the rows:

    25.11 and later   __exception__ CRLF TAG CRLF MESSAGE LF LENGTH TAG CRLF __exception__ CRLF
    24.11 and later   __exception__ CRLF MESSAGE LF
    earlier           MESSAGE LF

From 24.11 it also leaves out the last HTTP chunk, but a proxy may hide that.
"""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

from clickhouse_connect.driver import Client
from urllib3 import HTTPResponse
from urllib3.exceptions import HTTPError

from depthline.runtime.errors import DepthlineError

from .database import describe

_CHUNK_BYTES = 1 << 16
_HELD_BYTES = 1 << 15
"""The end of a reply is held back until it is known not to be an error, which is at most 16 KiB."""

_MESSAGE = rb"(Code: \d+\. DB::\w*Exception: .*\(version [^\n]*\))\n?\Z"
# On by default in 25.8, where a JSON or XML result then ends well, with the error as its last row.
_ERROR_AS_ROW = "http_write_exception_in_output_format"


class IncompleteResult(DepthlineError):
    """The query failed, or its connection did, after some rows had arrived."""


@contextmanager
def stream(
    client: Client,
    query: str,
    parameters: dict[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    fmt: str | None = None,
) -> Iterator[io.BufferedIOBase]:
    """Yield the result as a file. Blocks; raises ClickHouseError.

    A read raises IncompleteResult rather than reach the end of an incomplete result.
    """
    settings = dict(settings or {})
    if (setting := client.server_settings.get(_ERROR_AS_ROW)) and setting.value != "0":
        # A user who may not turn it off has the server finish the query before it answers.
        settings |= {"wait_end_of_query": 1} if setting.readonly else {_ERROR_AS_ROW: 0}
    with cast(HTTPResponse, client.raw_stream(query, parameters, settings, fmt)) as reply:
        chunks = _checked_chunks(reply, _error_pattern(client, reply))
        file = io.BufferedReader(_ChunkReader(chunks), _CHUNK_BYTES)
        yield file
        file.read()  # the reader of a format with an end marker stops there, and an error may follow


def _error_pattern(client: Client, reply: HTTPResponse) -> re.Pattern[bytes]:
    """As strict as this server allows, since a result may itself hold the text of an error."""
    if tag := reply.headers.get("X-ClickHouse-Exception-Tag"):
        pattern = rb"__exception__\r\n%b\r\n(.*?)(?:\n\d+ %b\r\n|\Z)" % ((re.escape(tag.encode()),) * 2)
    else:
        pattern = rb"__exception__\r\n" + _MESSAGE if client.min_version("24.11") else _MESSAGE
    return re.compile(pattern, re.DOTALL)


def _checked_chunks(reply: HTTPResponse, error_pattern: re.Pattern[bytes]) -> Iterator[bytes]:
    held, cause = b"", ""
    try:
        for chunk in reply.stream(_CHUNK_BYTES):
            held += chunk
            if (spare := len(held) - _HELD_BYTES) > _CHUNK_BYTES:
                # At a line's end if there is one, so that a failure leaves no number cut short.
                cut = held.rfind(b"\n", 0, spare) + 1 or spare
                yield held[:cut]
                held = held[cut:]
    except HTTPError:
        cause = "the connection to ClickHouse was lost"
    if error := error_pattern.search(held):
        cause = describe(Exception(error[1].decode(errors="replace")))
    if cause:
        raise IncompleteResult(f"the result is incomplete: {cause}")
    if held:
        yield held


class _ChunkReader(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._unread = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._unread = self._unread or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._unread))
        buffer[:size], self._unread = self._unread[:size], self._unread[size:]
        return size
