"""Parquet of a table or a query, in types that pandas, Polars and DuckDB all read."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from clickhouse_connect.driver import Client
from urllib3.exceptions import HTTPError

from depthline.config.limits import DECIMALS
from depthline.runtime.errors import DepthlineError

from ..lookups import condition
from .files import drafting
from .paging import IN_PAGE, pages

_WIDEST_DECIMAL = 38
_WITHIN_A_MOMENT = {"book_diffs": ", is_snapshot, side, price", "order_diffs": ", is_snapshot, position"}
# ClickHouse would send each of these to Arrow as a bare number.
_PORTABLE = {
    r"Enum\d+\((?:'(?:[^'\\]|\\.)*' = -?\d+(?:, )?)+\)": "String",
    r"\bDateTime\b(?:\('[^']*'\))?": "DateTime64(3, 'UTC')",
    r"\bDate\b": "Date32",
}
_SETTINGS = {
    "output_format_arrow_string_as_string": 1,
    "output_format_arrow_low_cardinality_as_dictionary": 0,
}


def write_table(client: Client, table: str, names: dict[str, str], start: int, end: int, path: Path) -> int:
    """The rows with these names that arrived from `start` until `end`, in that order. Returns how many."""
    order = "ts_recv, feed, symbol" + _WITHIN_A_MOMENT.get(table, "")
    clauses = f"WHERE {condition(names)} AND {IN_PAGE} ORDER BY {order}"
    return _write(client, table, clauses, pages(client, table, names, start, end), path)


def write_query(client: Client, query: str, path: Path) -> int:
    return _write(client, f"({query}\n)", "", [{}], path)  # it may end in a comment


def _write(client: Client, source: str, clauses: str, pages: Iterable[dict[str, object]], path: Path) -> int:
    columns = _portable_columns(client, source)
    shape = client.raw_query(f"SELECT {columns} FROM {source} LIMIT 0", None, _SETTINGS, "ArrowStream")
    schema = pa.schema(map(_narrowed_column, pa.ipc.open_stream(shape).schema))
    rows = 0
    with drafting(path) as draft, pq.ParquetWriter(draft, schema, compression="zstd") as writer:
        for parameters in pages:
            for batch in _batches(client, f"SELECT {columns} FROM {source} {clauses}", parameters):
                arrays = [_fitted(array, field) for array, field in zip(batch.columns, schema, strict=True)]
                writer.write_batch(pa.record_batch(arrays, schema=schema))
                rows += batch.num_rows
    return rows


def _batches(client: Client, query: str, parameters: dict[str, object]) -> Iterator[Any]:
    try:
        with client.raw_stream(query, parameters, _SETTINGS, "ArrowStream") as reply:
            yield from pa.ipc.open_stream(reply)
    except (pa.ArrowInvalid, HTTPError, OSError) as error:
        raise DepthlineError(f"ClickHouse's reply broke off: {error}") from None


def _portable_columns(client: Client, source: str) -> str:
    columns = []
    for name, kind, *_ in client.query(f"DESCRIBE {source}").result_rows:
        portable = kind
        for pattern, replacement in _PORTABLE.items():
            portable = re.sub(pattern, replacement, portable)
        quoted = "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"
        columns.append(quoted if portable == kind else f"CAST({quoted} AS {portable}) AS {quoted}")
    return ", ".join(columns)


def _narrowed_column(column: Any) -> Any:
    """A dead letter's payload is the one stored string that need not be text."""
    return column.with_type(pa.binary()) if column.name == "payload" else _narrowed(column)


def _narrowed(field: Any) -> Any:
    kind = field.type
    if pa.types.is_decimal256(kind):
        kind = pa.decimal128(_WIDEST_DECIMAL, min(kind.scale, DECIMALS))
    elif pa.types.is_list(kind):
        kind = pa.list_(_narrowed(kind.value_field))
    elif pa.types.is_map(kind):
        kind = pa.map_(_narrowed(kind.key_field), _narrowed(kind.item_field))
    elif pa.types.is_struct(kind):
        kind = pa.struct(map(_narrowed, kind))
    return field.with_type(kind)


def _fitted(array: Any, field: Any) -> Any:
    try:
        fitted = array.cast(field.type)
    except pa.ArrowInvalid:
        raise DepthlineError(
            f"{field.name} has a value that {_WIDEST_DECIMAL} digits with {DECIMALS} decimals cannot hold: "
            f"select round({field.name}, {DECIMALS}) or toFloat64({field.name})"
        ) from None
    try:
        fitted.validate(full=True)
    except pa.ArrowInvalid:
        raise DepthlineError(
            f"{field.name} has a value that is not UTF-8: select hex({field.name})"
        ) from None
    return fitted
