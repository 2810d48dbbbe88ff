"""Finds the files to import, on disk or in S3, and reads their lines."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pyarrow as pa
from pyarrow import fs

from depthline.config.limits import MIB
from depthline.runtime.errors import DepthlineError

from . import s3

_CODECS = {".bz2": "bz2", ".gz": "gzip", ".lz4": "lz4", ".zst": "zstd"}
_HEAD_BYTES = 4096
_READ_BYTES = 8 * MIB
"""In S3, each read is a request."""


@dataclass(eq=False)
class InputFile:
    name: str
    """The name to show in messages."""
    filesystem: fs.FileSystem
    path: str
    size: int
    position: int = 0
    """How much of `size` has been read."""
    is_cut_short: bool = False
    """Whether a read has failed, as at the end of a truncated compressed file."""
    damage: str = ""
    """Why it could not all be imported. The command reports it once the rest has been loaded."""

    @property
    def is_compressed(self) -> bool:
        return self._codec is not None

    def head(self) -> bytes:
        """The first 4 KiB."""
        return next(self._chunks(_HEAD_BYTES, 16 * _HEAD_BYTES), b"")

    def first_line(self) -> bytes:
        """Up to 4 KiB of the first line, without its line end. Empty if there is none: see `damage`."""
        return self.head().partition(b"\n")[0].rstrip(b"\r")

    def lines(self) -> Iterator[bytes]:
        """Each line that is not blank, with its end. The last may lack one, as it does in the file.

        Raises nothing: where the file cannot be read further, it sets `is_cut_short` and `damage`.
        """
        pieces: list[bytes] = []
        for chunk in self._chunks(MIB, _READ_BYTES):
            start = 0
            while end := chunk.find(b"\n", start) + 1:
                if not (line := b"".join([*pieces, chunk[start:end]])).isspace():
                    yield line
                pieces, start = [], end
            pieces.append(chunk[start:])
        if not self.is_cut_short and (line := b"".join(pieces)).strip():
            yield line

    @property
    def _codec(self) -> str | None:
        return _CODECS.get(PurePosixPath(self.path).suffix.lower())

    def _chunks(self, size: int, read_size: int) -> Iterator[bytes]:
        chunk = bytearray()
        try:
            with (
                self.filesystem.open_input_file(self.path) as raw,
                pa.input_stream(raw, self._codec, read_size) as stream,
            ):
                while count := stream.readinto(chunk := bytearray(size)):
                    self.position = raw.tell()
                    yield bytes(chunk[:count])
        except OSError as error:
            self.is_cut_short = True
            self.damage = f"it cannot be read to its end ({error!s:.300})"
            # A read that fails has still filled part of the buffer.
            yield bytes(chunk.rstrip(b"\0"))


def locate(text: str) -> s3.Location:
    """A path on disk, or an `s3://` URL. Raises DepthlineError."""
    if text.startswith("s3://"):
        return s3.open_url(text)
    return s3.Location(text, fs.LocalFileSystem(), str(Path(text).absolute()))


def find(text: str) -> list[InputFile]:
    """A file, or all those under a folder or an `s3://` prefix but the hidden ones. Raises DepthlineError."""
    location = locate(text)
    filesystem, root = location.filesystem, location.path
    try:
        if (entry := filesystem.get_file_info(root)).is_file:
            return [InputFile(location.name, filesystem, root, entry.size)]
        entries = filesystem.get_file_info(fs.FileSelector(root, recursive=True))
    except OSError as error:
        raise DepthlineError(f"cannot import {location.name}: {location.explain(error)}") from None
    below = {entry.path.removeprefix(root).lstrip("/"): entry for entry in entries if entry.is_file}
    files = [
        InputFile(f"{location.name.rstrip('/')}/{name}", filesystem, entry.path, entry.size)
        for name, entry in sorted(below.items())
        if "/." not in f"/{name}"
    ]
    if not files:
        raise DepthlineError(f"cannot import {location.name}: it holds no files")
    return files
