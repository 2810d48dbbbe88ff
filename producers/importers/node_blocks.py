"""Reads the hourly files of a Hyperliquid node as whole blocks, in either of its layouts.

`by_block` has a line for every block. `streaming` has a line for each event, and none for an empty block.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, pairwise
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Raw, Struct

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.records.times import SECOND

from .base import UNREADABLE, IsoTime, Request, note_bad_line, time_of
from .files import InputFile

Content = Literal["fills", "order_statuses", "raw_book_diffs"]

_MARKS: dict[Content, bytes] = {
    "fills": b'"tid"',
    "raw_book_diffs": b'"raw_book_diff"',
    "order_statuses": b'"status"',
}
_HOUR = 3600 * SECOND
_SAMPLE_LINES = 100


class Block(Struct):
    height: int
    ts_event: int
    ts_recv: int
    events: bytes
    """A JSON array."""
    file: InputFile
    """The file in which the block starts."""
    after: int = 0
    """No event is missing between this height and its own."""


class _Line(Struct):
    local_time: IsoTime
    block_time: IsoTime
    block_number: Annotated[int, Meta(gt=0, le=2**63 - 1)]
    events: Raw


class _Break(Struct):
    """Lines may be missing here, from the blocks on either side too."""


_decode = msgspec.json.Decoder(_Line).decode


def content(first_line: bytes, file: InputFile) -> Content | None:
    """What a node's file holds, or None. If its first blocks are empty, the folder's name decides."""
    if not (first_line.lstrip().startswith(b"{") and b'"block_number"' in first_line):
        return None
    named = (name for name in _MARKS if f"node_{name}_" in file.path)
    later = (name for line in file.lines() for name in _marked(line))
    return next(_marked(first_line), None) or next(named, None) or next(later, None)


def blocks(files: list[InputFile], request: Request) -> Iterator[Block]:
    """Each complete block in one kind of file, in order and deduplicated: a restarted node repeats some."""
    last: Block | None = None
    for is_streaming, parts in _by_layout(files):
        lines = (line for file in parts for line in _lines(file, file is parts[-1], request))
        for block, is_unbroken in _multi_line_blocks(lines) if is_streaming else _single_line_blocks(lines):
            if last and block.height <= last.height:
                continue
            block.after = block.height - 1
            # A skipped height may have been an empty block, unless the node seems to have been down.
            if last and is_unbroken and block.ts_event - last.ts_event < PRESUMED_DOWN_SECONDS * SECOND:
                block.after = last.height
            yield (last := block)


def hole(last: Block, block: Block) -> str:
    return f"hole: the node's files lack blocks between {last.height} and {block.height}"


def _marked(line: bytes) -> Iterator[Content]:
    return (name for name, mark in _MARKS.items() if mark in line)


def _by_layout(files: list[InputFile]) -> Iterator[tuple[bool, list[InputFile]]]:
    """The files in order of height, in stretches of one layout, with whether that is `streaming`."""
    starts = {file: _start(file) for file in files}
    stretch: list[InputFile] = []
    for file in sorted(files, key=lambda file: starts[file]):
        if stretch and starts[file][1] != starts[stretch[0]][1]:
            yield starts[stretch[0]][1], stretch
            stretch = []
        stretch.append(file)
    if stretch:
        yield starts[stretch[0]][1], stretch


def _start(file: InputFile) -> tuple[int, bool]:
    """A file's first height, and whether its layout is `streaming`."""
    heights = []
    for line in islice(file.lines(), _SAMPLE_LINES):
        with suppress(*UNREADABLE):
            heights.append(_decode(line).block_number)
    repeats = any(first == second for first, second in pairwise(heights))
    return min(heights, default=0), "_streaming/" in file.path or (repeats and "_by_block/" not in file.path)


def _lines(file: InputFile, is_newest: bool, request: Request) -> Iterator[tuple[_Line, InputFile] | _Break]:
    for line in file.lines():
        try:
            entry = _decode(line.decode())
            if memoryview(entry.events)[0] != ord("["):
                raise ValueError("its events are not a list")
        except UNREADABLE as error:
            if is_newest and not (line.endswith(b"\n") or file.is_compressed):
                request.warn(f"{file.name}: its last line is unfinished, and is left for a later import")
            else:
                note_bad_line(file, line, error)
            yield _Break()
        else:
            yield entry, file
    if file.is_cut_short:
        yield _Break()


def _single_line_blocks(lines: Iterable[tuple[_Line, InputFile] | _Break]) -> Iterator[tuple[Block, bool]]:
    for item in lines:
        if not isinstance(item, _Break) and (block := _block([item[0]], item[1])):
            yield block, False


def _multi_line_blocks(lines: Iterable[tuple[_Line, InputFile] | _Break]) -> Iterator[tuple[Block, bool]]:
    """Each block whose end is certain, with whether it comes straight after the one before."""
    pending: list[tuple[_Line, InputFile]] = []
    is_whole, is_unbroken = True, False
    for item in lines:
        if isinstance(item, _Break):
            pending, is_whole, is_unbroken = [], False, False
            continue
        if pending and (step := item[0].block_number - pending[0][0].block_number):
            block = _block([line for line, _ in pending], pending[0][1]) if is_whole and step > 0 else None
            if block:
                yield block, is_unbroken
            pending, is_whole, is_unbroken = [], True, block is not None
        pending.append(item)
    block = _block([line for line, _ in pending], pending[0][1]) if pending and is_whole else None
    if block and block.ts_recv // _HOUR < time.time_ns() // _HOUR:  # or the node may still be writing it
        yield block, is_unbroken


def _block(lines: list[_Line], file: InputFile) -> Block | None:
    last = lines[-1]
    arrays = (bytes(line.events)[1:-1] for line in lines)
    events = b"[%b]" % b",".join(array for array in arrays if array and not array.isspace())
    try:
        return Block(last.block_number, time_of(last.block_time), time_of(last.local_time), events, file)
    except UNREADABLE as error:
        note_bad_line(file, b"\n", error)
        return None
