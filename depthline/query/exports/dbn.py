"""Order events as a file of market-by-order records in Databento Binary Encoding."""

import zlib
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import databento_dbn as dbn
import zstandard

from depthline.config.limits import MAX_SNAPSHOT_AGE_MINUTES
from depthline.records.numbers import UNITS_PER_PLACE, parse, to_decimal
from depthline.records.times import SECOND, format_iso
from depthline.runtime.errors import DepthlineError

from ..lookups import StoredBook, where_equal, where_within
from .atomic import atomic_write
from .order_events import Batch, OrderEvents

_PRICE_UNIT = UNITS_PER_PLACE[9]
_NO_PUBLISHER = 0
_ACTIONS = {
    "clear": dbn.Action("R"),
    "add": dbn.Action("A"),
    "modify": dbn.Action("M"),
    "cancel": dbn.Action("C"),
    "trade": dbn.Action("T"),
    "fill": dbn.Action("F"),
}
_SIDES = {"bid": dbn.Side("B"), "ask": dbn.Side("A"), "": dbn.Side("N")}
_VENUES_LOT = """
SELECT toString(lot_size) FROM instruments
WHERE venue = {venue:String} AND symbol = {symbol:String} AND lot_size > 0
ORDER BY ts_recv DESC LIMIT 1
"""
_MOST_DECIMALS = "SELECT max(length(splitByChar('.', toString(%s))[2])) FROM %s WHERE %s"


def write(events: OrderEvents, path: Path, lot: int | None) -> str:
    """Write the file, compressed if its name ends in .zst, and return a note of its lot.

    `lot` is in units of 10^-18. Blocks; raises DepthlineError or ClickHouseError.
    """
    venue = events.book.venue()
    lot, origin = (lot, "as given") if lot else _default_lot(events, venue)
    # The same in every export, so that several markets' files can be merged.
    instrument_id = zlib.crc32(f"{venue}:{events.book.symbol}".encode())
    metadata = _metadata(events, venue, instrument_id)
    with (
        atomic_write(path) as temporary,
        zstandard.open(temporary, "wb") if path.suffix == ".zst" else temporary.open("wb") as file,
    ):
        file.write(metadata)
        for batch in events:
            try:
                file.write(b"".join(_records(batch, instrument_id, lot)))
            except ValueError as error:
                raise DepthlineError(f"at {format_iso(batch.ts_recv)}, {error}") from None
    return f"sizes are in lots of {to_decimal(lot):f}, {origin}"


def _default_lot(events: OrderEvents, venue: str) -> tuple[int, str]:
    book = events.book
    for (lot,) in book.client.query(_VENUES_LOT, {"venue": venue, "symbol": book.symbol}).result_rows:
        return parse(lot), "the venue's lot size"
    # The opening book rests on a snapshot from before the range.
    window = {"start": events.live[0][0] - MAX_SNAPSHOT_AGE_MINUTES * 60 * SECOND, "end": events.live[-1][1]}

    def most_decimals(source: StoredBook, size: str, table: str, time: str) -> int:
        query = _MOST_DECIMALS % (size, table, f"{where_equal(source.filters)} AND {where_within(time)}")
        return int(source.client.query(query, source.filters | window).result_rows[0][0])

    decimals = most_decimals(book, "arrayJoin(`orders.size`)", "stored_order_diffs", "ts_recv")
    if events.executions:
        decimals = max(decimals, most_decimals(events.executions, "size", "stored_executions", "ts_event"))
    return UNITS_PER_PLACE[decimals], "the last decimal in use: give --lot to keep it the same across exports"


def _metadata(events: OrderEvents, venue: str, instrument_id: int) -> bytes:
    symbol, first, last = events.book.symbol, events.live[0][0], events.live[-1][1]
    days = SimpleNamespace(
        start_date=_day(first), end_date=_day(last) + timedelta(days=1), symbol=str(instrument_id)
    )
    try:
        return dbn.Metadata(
            dataset=venue.upper(),
            schema=dbn.Schema("mbo"),
            start=first,
            end=last + 1,  # an outage's record is at `last`
            stype_in=dbn.SType("raw_symbol"),
            stype_out=dbn.SType("instrument_id"),
            symbols=[symbol],
            mappings=[SimpleNamespace(raw_symbol=symbol, intervals=[days])],
        ).encode()
    except dbn.DBNError as error:
        raise DepthlineError(f"cannot encode the symbol {symbol} in DBN: {error}") from None


def _day(ts: int) -> date:
    return datetime.fromtimestamp(ts // SECOND, UTC).date()


def _records(batch: Batch, instrument_id: int, lot: int) -> Iterator[bytes]:
    flags = dbn.F_SNAPSHOT * batch.is_snapshot | dbn.F_MAYBE_BAD_BOOK * batch.is_outage
    for number, event in enumerate(batch.events, 1):
        yield bytes(
            dbn.MBOMsg(
                publisher_id=_NO_PUBLISHER,
                instrument_id=instrument_id,
                ts_event=batch.ts_event,
                ts_recv=batch.ts_recv,
                action=_ACTIONS[event.action],
                order_id=event.order_id,
                side=_SIDES[event.side],
                price=dbn.UNDEF_PRICE if event.action == "clear" else _price(event.price),
                size=_lots(event.size, lot),
                flags=flags | dbn.F_LAST * (number == len(batch.events)),
            )
        )


def _price(units: int) -> int:
    price, rest = divmod(units, _PRICE_UNIT)
    if rest or price >= dbn.UNDEF_PRICE:
        raise ValueError(
            f"the price {to_decimal(units):f} does not fit DBN, "
            f"which holds 9 decimals and less than {dbn.UNDEF_PRICE // dbn.FIXED_PRICE_SCALE + 1:,}"
        )
    return price


def _lots(size: int, lot: int) -> int:
    lots, rest = divmod(size, lot)
    if rest or lots >= dbn.UNDEF_ORDER_SIZE:
        problem, remedy = ("not a whole number of", "smaller") if rest else ("too many", "larger")
        raise ValueError(
            f"the size {to_decimal(size):f} is {problem} lots of {to_decimal(lot):f} for DBN: "
            f"try a {remedy} --lot"
        )
    return lots
