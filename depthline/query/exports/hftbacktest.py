"""Order events as the NumPy archive that hftbacktest's level-3 backtests load."""

import logging
import shutil
import struct
import tempfile
from math import gcd
from pathlib import Path
from typing import IO
from zipfile import ZIP_DEFLATED, ZipFile

import zstandard

from depthline.records.numbers import UNITS_PER_PLACE, to_decimal

from .atomic import atomic_write
from .order_events import OrderEvents

log = logging.getLogger(__name__)

_ONE = UNITS_PER_PLACE[0]
_FIELDS = [
    ("ev", "<u8"),
    ("exch_ts", "<i8"),
    ("local_ts", "<i8"),
    ("px", "<f8"),
    ("qty", "<f8"),
    ("order_id", "<u8"),
    ("ival", "<i8"),
    ("fval", "<f8"),
]
_ROW = struct.Struct("<QqqddQ16x")
_ACTIONS = {"trade": 2, "clear": 3, "add": 10, "cancel": 11, "modify": 12, "fill": 13}
_SIDES = {"bid": 1 << 29, "ask": 1 << 28, "": 0}
# One row can serve both, because neither clock ever goes back.
_EXCHANGE_AND_LOCAL = 1 << 31 | 1 << 30
_NPY_VERSION_1 = b"\x93NUMPY\x01\x00"
_NPY_HEADER_BYTES = 256  # hftbacktest needs a multiple of 64


def write(events: OrderEvents, path: Path) -> str:
    """Write the file, and return a note of the tick and lot to load it with.

    Blocks; raises DepthlineError or ClickHouseError.
    """
    # The header holds the number of rows, so they wait on disk until that is known.
    with atomic_write(path) as temporary, tempfile.TemporaryFile(dir=path.parent) as spool:
        with zstandard.open(spool, "wb", closefd=False) as rows:
            tick, lot = _write_rows(events, rows)
        spool.seek(0)
        with (
            zstandard.open(spool, "rb", closefd=False) as rows,
            ZipFile(temporary, "w", ZIP_DEFLATED, compresslevel=3) as archive,
            archive.open("data.npy", "w", force_zip64=True) as array,
        ):
            array.write(_header(events.counts.total()))
            shutil.copyfileobj(rows, array)
    return f"every price and size fits tick_size({to_decimal(tick):f}) and lot_size({to_decimal(lot):f})"


def _write_rows(events: OrderEvents, file: IO[bytes]) -> tuple[int, int]:
    """Returns the largest tick and lot, up to 1, that divide every price and size."""
    tick = lot = _ONE
    most_ahead = 0
    for batch in events:
        # With a negative latency, a strategy would see a change before the exchange had made it.
        exch_ts = min(batch.ts_event, batch.ts_recv)
        most_ahead = max(most_ahead, batch.ts_event - exch_ts)
        for action, order_id, side, price, size, _ in batch.events:
            flags = _EXCHANGE_AND_LOCAL | _SIDES[side] | _ACTIONS[action]
            file.write(_ROW.pack(flags, exch_ts, batch.ts_recv, price / _ONE, size / _ONE, order_id))
            tick, lot = gcd(tick, price), gcd(lot, size)
    if most_ahead:
        log.warning(
            "the venue's clock was up to %.3f ms ahead of the collector's: those rows use local_ts",
            most_ahead / 10**6,
        )
    return tick, lot


def _header(rows: int) -> bytes:
    length = _NPY_HEADER_BYTES - len(_NPY_VERSION_1) - 2
    text = f"{{'descr': {_FIELDS}, 'fortran_order': False, 'shape': ({rows},), }}"
    return _NPY_VERSION_1 + length.to_bytes(2, "little") + f"{text:{length - 1}}\n".encode()
