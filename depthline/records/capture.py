"""Capture files: raw records as JSON Lines, plain, gzip or zstd."""

import base64
import binascii
import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Annotated, NamedTuple, cast

import msgspec
import zstandard

from depthline.config.limits import FRAME_BYTES, LAST_TS_RECV, MIB
from depthline.config.settings import FEED_NAME
from depthline.runtime.errors import DepthlineError

from .record import Kind, Record, Source, format_version

VERSION = 2
_BOM = b"\xef\xbb\xbf"
_OTHER_FIELDS_BYTES = 64 * 1024
_MAX_LINE_BYTES = FRAME_BYTES + _OTHER_FIELDS_BYTES
_MAX_BASE64_LINE_BYTES = FRAME_BYTES * 4 // 3 + _OTHER_FIELDS_BYTES
_TOO_LARGE = f"it is over the limit of {FRAME_BYTES // MIB} MiB for a frame"
_ZSTD_READ_BYTES = 512
"""zstd can inflate 32,768-fold, and its decompressor takes no limit."""
_CORRUPTION_ERRORS = (
    ValueError,
    EOFError,
    OSError,
    RecursionError,
    zlib.error,
    zstandard.ZstdError,
    msgspec.DecodeError,
)

NonNegative = Annotated[int, msgspec.Meta(ge=0, lt=2**63 - 1)]


class Line(msgspec.Struct, kw_only=True, omit_defaults=True):
    """One line of a capture: a record with its source. The payload is in `text` or `base64`."""

    version: int = 0  # written on `open` lines; left out, it is 1
    ts_recv: Annotated[int, msgspec.Meta(ge=0, le=LAST_TS_RECV)]
    feed: Annotated[str, msgspec.Meta(pattern=f"^{FEED_NAME.pattern}\\Z")]
    leg: Annotated[str, msgspec.Meta(pattern=f"^({FEED_NAME.pattern})?\\Z")] = ""
    type: str
    stream: Annotated[int, msgspec.Meta(ge=0, lt=10_000)] = 0
    private: bool = False
    kind: Kind
    connection: NonNegative = 0
    n: NonNegative = 0
    ts_sent: NonNegative = 0
    symbol: str = ""
    late: bool = False
    text: str | None = None
    base64: str | None = None


class BrokenCapture(DepthlineError):
    """The file is corrupt or truncated. Raised after every complete record before that has been yielded."""


class Entry(NamedTuple):
    """A record, with its line's number and `late` mark."""

    number: int
    source: Source
    record: Record
    late: bool


def read(path: Path) -> Iterator[tuple[Source, Record]]:
    """Yield the records of a capture. Raises what `entries` raises."""
    return ((entry.source, entry.record) for entry in entries(path))


def entries(path: Path, on_progress: Callable[[int], None] = lambda _: None) -> Iterator[Entry]:
    """Yield the lines of a capture. `on_progress` is called with the bytes of the file read so far.

    Raises BrokenCapture, or DepthlineError if the file cannot be opened.
    """
    decode = msgspec.json.Decoder(Line).decode
    number = 1
    try:
        with path.open("rb") as file:
            lines = _decompressed(file)
            while text := _read_line(lines):
                if text.startswith((b"\xff\xfe", b"\xfe\xff")):
                    raise ValueError("it is UTF-16; save the file as UTF-8")
                if text := text.removeprefix(_BOM).strip():
                    line = decode(text)
                    yield Entry(number, *_from_line(line), line.late)
                    on_progress(file.tell() if file.seekable() else 0)
                number += 1
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise DepthlineError(f"cannot read the capture {path}: {error.strerror}") from None
    except _CORRUPTION_ERRORS as error:
        raise BrokenCapture(f"{path}, line {number}, is not a valid record: {error}") from None


@contextmanager
def open_writer(path: Path) -> Iterator[Callable[..., object]]:
    """Yield `write(source, record, late=False)`, which appends a line. The suffix picks the compression.

    Raises DepthlineError if the file cannot be written.
    """
    opener = {".gz": gzip.open, ".zst": zstandard.open}.get(path.suffix, open)
    try:
        with opener(path, "wb") as file:  # type: ignore[operator]
            yield lambda source, record, late=False: file.write(_encode(source, record, late) + b"\n")
    except OSError as error:
        raise DepthlineError(f"cannot write the capture {path}: {error.strerror}") from None


def _read_line(lines: IO[bytes]) -> bytearray:
    """The next line, or nothing at the end. Raises ValueError as soon as it is too long for a frame."""
    line = bytearray()
    limit = _MAX_LINE_BYTES
    while not line.endswith(b"\n") and (piece := lines.readline(MIB)):
        line += piece
        if len(line) > limit:
            if limit == _MAX_BASE64_LINE_BYTES or b'"base64"' not in line:
                raise ValueError(_TOO_LARGE)
            limit = _MAX_BASE64_LINE_BYTES
    return line


def _decompressed(file: io.BufferedReader) -> IO[bytes]:
    start = file.peek(4)
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(file))
    if start.startswith(zstandard.FRAME_HEADER):
        return io.BufferedReader(_ZstdFile(file))
    return file


class _ZstdFile(io.RawIOBase):
    """A zstd reader that raises EOFError on a truncated file, which zstandard's own does not."""

    def __init__(self, file: IO[bytes]) -> None:
        self._blocks = self._decompress(file)
        self._block = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while not (count := self._block.readinto(buffer)):
            if (block := next(self._blocks, None)) is None:
                break
            self._block = io.BytesIO(block)
        return count

    @staticmethod
    def _decompress(file: IO[bytes]) -> Iterator[bytes]:
        frame = zstandard.ZstdDecompressor().decompressobj()
        while data := (frame.unused_data if frame.eof else b"") or file.read(_ZSTD_READ_BYTES):
            if frame.eof:
                frame = zstandard.ZstdDecompressor().decompressobj()
            yield frame.decompress(data)
        if not frame.eof:
            raise EOFError("the compressed file is truncated")


def _from_line(line: Line) -> tuple[Source, Record]:
    if line.version > VERSION:
        raise ValueError(f"its format is version {line.version}; upgrade Depthline")
    if line.text and line.base64:
        raise ValueError("it has both text and base64")
    try:
        payload = base64.b64decode(line.base64, validate=True) if line.base64 else (line.text or "").encode()
    except binascii.Error as error:
        raise ValueError(f"its base64 is damaged ({error})") from None
    if len(payload) > FRAME_BYTES:
        raise ValueError(_TOO_LARGE)
    record = Record(line.ts_recv, line.kind, payload, line.symbol, line.connection, line.n, line.ts_sent)
    return Source(line.feed, line.type, line.stream, line.private, line.leg), record


def _encode(source: Source, record: Record, late: bool) -> bytes:
    line = Line(
        version=format_version(source.leg) if record.kind == "open" else 0,
        ts_recv=record.ts_recv,
        kind=record.kind,
        connection=record.connection,
        n=record.n,
        ts_sent=record.ts_sent,
        symbol=record.symbol,
        late=late,
        **msgspec.structs.asdict(source),
    )
    with suppress(UnicodeDecodeError):
        line.text = record.payload.decode() or None
        if len(encoded := msgspec.json.encode(line)) < _MAX_LINE_BYTES:  # escapes may have lengthened it
            return encoded
    line.text, line.base64 = None, base64.b64encode(record.payload).decode()
    return msgspec.json.encode(line)
