"""Order books from a Hyperliquid node's snapshots, diffs and statuses, in the messages of StreamL4Book."""

from collections import deque
from collections.abc import Iterator

from depthline.protos.orderbook_pb2 import L4BookDiff, L4BookUpdate
from depthline.records.record import Record
from depthline.runtime.errors import DepthlineError

from . import node_blocks, node_snapshots
from .base import Format, Item, Request, Run
from .files import InputFile
from .node_blocks import Block

_MILLISECOND = 10**6


def _matches(first_line: bytes, file: InputFile) -> bool:
    is_snapshot = node_snapshots.height(first_line) is not None
    return is_snapshot or node_blocks.content(first_line, file) in ("raw_book_diffs", "order_statuses")


def _read(files: list[InputFile], request: Request) -> Iterator[Item]:
    snapshots: dict[int, InputFile] = {}
    diffs: list[InputFile] = []
    statuses: list[InputFile] = []
    for file in files:
        if (height := node_snapshots.height(first_line := file.first_line())) is not None:
            snapshots[height] = file
        else:
            (diffs if node_blocks.content(first_line, file) == "raw_book_diffs" else statuses).append(file)
    if not diffs:
        raise DepthlineError(
            f"{files[0].name} is not enough to build a book: give the node's node_raw_book_diffs too"
        )
    if not snapshots:
        raise DepthlineError(
            f"{diffs[0].name} holds changes to a book: give the node's snapshot too, with every file since it"
        )
    if not statuses:
        request.warn("no node_order_statuses were given, so new orders will have no type or status")
    messages = _with_statuses(node_blocks.blocks(diffs, request), statuses, request)
    return _runs(messages, deque(sorted(snapshots.items())), request)


def _runs(
    messages: Iterator[tuple[Block, bytes]], snapshots: deque[tuple[int, InputFile]], request: Request
) -> Iterator[Item]:
    """Each snapshot starts a run, which lasts until the next snapshot or the first missing block."""
    last: Block | None = None  # of the present run
    unused = 0
    for block, message in messages:
        if last and block.after > last.height:
            yield Record(last.ts_recv, "close", node_blocks.hole(last, block).encode())
            last = None
        while snapshots and snapshots[0][0] < block.height:
            height, file = snapshots.popleft()
            if height < block.after:
                request.warn(f"{file.name} is not used: the diffs lack the block after it, {height + 1}")
            elif coins := node_snapshots.messages(file, block.ts_event // _MILLISECOND, request.symbols):
                if last:  # to check the books that end here
                    yield from (Record(last.ts_recv, "snapshot", coin) for coin in coins)
                yield Run("hyperliquid-node", file)
                # A snapshot has no time. These are the last moments before its next block.
                yield from (Record(block.ts_recv - 2 * len(coins), "frame", coin) for coin in coins)
                last = block
        if last:
            yield Record(block.ts_recv, "frame", message)
            last = block
        else:
            unused += 1
    for height, file in snapshots:
        request.warn(f"{file.name} is not used: the diffs end before the block after it, {height + 1}")
    if unused:
        request.warn(f"{unused:,} blocks of diffs are left out: no snapshot precedes them without a gap")


def _with_statuses(
    diffs: Iterator[Block], files: list[InputFile], request: Request
) -> Iterator[tuple[Block, bytes]]:
    """Each block of diffs, and its message."""
    statuses = node_blocks.blocks(files, request)
    ahead, lacking = next(statuses, None), 0
    for block in diffs:
        while ahead and ahead.height < block.height:
            ahead = next(statuses, None)
        lacking += not ahead or ahead.after >= block.height
        events = ahead.events if ahead and ahead.height == block.height else b"[]"
        data = b'{"book_diffs":%b,"order_statuses":%b}' % (block.events, events)
        diff = L4BookDiff(time=block.ts_event // _MILLISECOND, height=block.height, data=data.decode())
        yield block, L4BookUpdate(diff=diff).SerializeToString()
    if files and lacking:
        request.warn(f"{lacking:,} blocks have no statuses, so their orders have no type or status")


FORMAT = Format(
    "a Hyperliquid node's snapshot with its diffs and statuses (by_block or streaming)",
    _matches,
    _read,
)
