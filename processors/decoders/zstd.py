"""Decompresses a venue's message within a limit."""

import zstandard

from depthline.config.limits import DECOMPRESSED_BYTES, MIB

from .._engine import InvalidInput


def decompress(frame: bytes | memoryview, room: int = DECOMPRESSED_BYTES) -> bytearray:
    """Stops at the limit, whatever size the frame claims. Raises InvalidInput."""
    output = bytearray()
    reader = zstandard.ZstdDecompressor().stream_reader(frame)
    try:
        while len(output) <= room and (piece := reader.read(MIB)):
            output += piece
    except zstandard.ZstdError as error:
        raise InvalidInput(str(error)) from None
    if len(output) > room:
        raise InvalidInput(f"the message is over the limit of {DECOMPRESSED_BYTES // MIB} MiB decompressed")
    return output
