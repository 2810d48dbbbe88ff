"""Downloads the archive's files into memory, one ahead of the one that is being imported."""

from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pyarrow as pa

from depthline.config.limits import MIB
from depthline.producers.importers.files import InputFile
from depthline.producers.importers.s3 import Location

_REQUEST_BYTES = 8 * MIB


class _InMemory:
    """As much of a file system as an InputFile uses. Importers read a file's start more than once."""

    def __init__(self, content: bytearray) -> None:
        self._content = content

    def open_input_file(self, path: str) -> pa.BufferReader:
        return pa.BufferReader(self._content)


def fetch_each(archive: Location, keys: Sequence[str]) -> Generator[InputFile, None, None]:
    """A file that could not be downloaded has `damage`. Close the iterator to stop."""
    is_stopped = Event()
    with ThreadPoolExecutor(1) as thread:
        try:
            ahead = [thread.submit(_fetch, archive, key, is_stopped) for key in keys[:1]]
            for key in keys[1:]:
                ahead.append(thread.submit(_fetch, archive, key, is_stopped))
                yield ahead.pop(0).result()
            yield from (last.result() for last in ahead)
        finally:
            is_stopped.set()


def _fetch(archive: Location, key: str, is_stopped: Event) -> InputFile:
    content, path, damage = bytearray(), f"{archive.path}/{key}", ""
    try:
        with archive.filesystem.open_input_file(path) as file:
            while not is_stopped.is_set() and (piece := file.read(_REQUEST_BYTES)):
                content += piece
    except OSError as error:
        damage = f"it cannot be downloaded: {archive.explain(error)}"
    return InputFile(key, _InMemory(content), path, len(content), damage=damage)
