"""A Hyperliquid node's fills, from its own files or from the archive."""

from collections.abc import Iterator

from depthline.records import references
from depthline.records.record import Record
from depthline.records.references import TradeReport

from . import node_blocks
from .base import Format, Item, Request, Run
from .files import InputFile
from .node_blocks import Block


def fills_record(ts_recv: int, height: int | None, events: bytes) -> Record:
    number = b"null" if height is None else b"%d" % height
    return Record(
        ts_recv, "reference", b'{"block_number":%b,"events":%b}' % (number, events), references.FILLS
    )


def _read(files: list[InputFile], request: Request) -> Iterator[Item]:
    """Each file is a run. A `tick` at its end records that fills were collected until then."""
    last: Block | None = None
    for block in node_blocks.blocks(files, request):
        if last and block.after > last.height:
            reason = node_blocks.hole(last, block)
            request.warn(f"{last.file.name}: fills have a {reason}")
            yield Record(
                last.ts_recv, "reference", TradeReport("down", reason).encode(), references.TRADE_STATUS
            )
        elif last and block.file is not last.file:
            yield Record(last.ts_recv, "tick")
        if not last or block.file is not last.file:
            yield Run("hyperliquid-node", block.file)
        yield fills_record(block.ts_recv, block.height, block.events)
        last = block
    if last:
        yield Record(last.ts_recv, "tick")


FORMAT = Format(
    "a Hyperliquid node's fills (by_block or streaming)",
    lambda line, file: node_blocks.content(line, file) == "fills",
    _read,
)
