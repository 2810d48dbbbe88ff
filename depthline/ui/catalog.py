"""The page's queries, one to a file in `queries/`. A request picks one and fills in its parameters."""

import json
import re
import time
from collections.abc import Callable, Mapping
from importlib.resources import files
from typing import Any

from clickhouse_connect.driver import Client
from clickhouse_connect.driver.binding import format_str
from clickhouse_connect.driver.exceptions import ClickHouseError, OperationalError

from depthline.config import limits
from depthline.config.secrets import redact
from depthline.query import database
from depthline.records import numbers, times
from depthline.runtime.errors import DepthlineError

_PLACEHOLDER = re.compile(r"\{(\w+):([^}]+)\}")
_TIME = "DateTime64(9, 'UTC')"
_DECIMAL = "Decimal(76, 18)"
_QUERY_SETTINGS = {"max_execution_time": 30, "readonly": 2}
_MISSING_SCHEMA = {46, 60, 81}  # UNKNOWN_FUNCTION, UNKNOWN_TABLE, UNKNOWN_DATABASE


class BadParameter(DepthlineError):
    """A request's parameter is missing or invalid."""


class QueryFailed(DepthlineError):
    """ClickHouse was unreachable, or rejected the query."""


class QueryCatalog:
    """Runs the page's queries by name. Thread-safe."""

    def __init__(self, client: Client) -> None:
        self._client = client
        # A user who is already read-only may not change settings.
        self._settings = {
            name: value
            for name, value in _QUERY_SETTINGS.items()
            if name in client.server_settings and not client.server_settings[name].readonly
        }
        self._queries = {
            path.name.removesuffix(".sql"): limits.substitute(path.read_text(encoding="utf-8").strip())
            for path in (files(__package__) / "queries").iterdir()
            if path.name.endswith(".sql")
        }

    def __contains__(self, name: str) -> bool:
        return name in self._queries

    def run(self, name: str, parameters: Mapping[str, str]) -> dict[str, Any]:
        """The rows, with every number as a string, the time taken, and the SQL with its parameters inlined.

        Blocks; raises BadParameter or QueryFailed.
        """
        sql = self._queries[name]
        values = {key: _parse_parameter(key, kind, parameters) for key, kind in _PLACEHOLDER.findall(sql)}
        started = time.perf_counter()
        rows = self._fetch(sql, values)
        return {
            "rows": rows,
            "ms": round((time.perf_counter() - started) * 1000),
            "sql": _PLACEHOLDER.sub(lambda found: _literal(values[found[1]], found[2]), sql),
        }

    def check(self) -> None:
        """Raises QueryFailed unless ClickHouse answers and has the views."""
        self._fetch("SELECT 1 FROM book_status LIMIT 0", {})

    def _fetch(self, sql: str, values: dict[str, str]) -> list[dict[str, Any]]:
        try:
            reply = self._client.raw_query(sql, values, self._settings, fmt="JSONEachRow")
        except OperationalError as error:
            raise QueryFailed(redact(f"cannot reach ClickHouse: {database.describe(error)}")) from None
        except ClickHouseError as error:
            if database.error_code(error) in _MISSING_SCHEMA:
                raise QueryFailed("ClickHouse lacks Depthline's views: run depthline migrate") from None
            raise QueryFailed(redact(f"ClickHouse: {database.describe(error):.400}")) from None
        try:
            return [
                json.loads(line.decode(errors="replace"), parse_float=str, parse_int=str)
                for line in reply.splitlines()
            ]
        except ValueError:  # a server that fails after its first rows appends the error to them
            raise QueryFailed("ClickHouse broke off its answer") from None


def _parse_text(value: str) -> str:
    if len(value) > limits.TEXT_CHARACTERS:
        raise ValueError(f"it is over the limit of {limits.TEXT_CHARACTERS} characters")
    return value


def _count_parser(maximum: int) -> Callable[[str], str]:
    def parse(value: str) -> str:
        if not (re.fullmatch("[0-9]{1,18}", value) and 1 <= int(value) <= maximum):
            raise ValueError(f"{value!r:.60} is not a whole number from 1 to {maximum}")
        return str(int(value))

    return parse


_PARSERS: dict[str, Callable[[str], str]] = {
    "String": _parse_text,
    "UInt16": _count_parser(1000),  # columns, rows and levels, which bound the size of an answer
    "UInt32": _count_parser(3_600_000),  # a column's width in ms
    _DECIMAL: lambda value: f"{numbers.to_decimal(numbers.parse(value)):f}",
    _TIME: lambda value: times.format_iso(times.parse(value)).replace("T", " ").removesuffix("Z"),
}


def _parse_parameter(name: str, kind: str, parameters: Mapping[str, str]) -> str:
    if name not in parameters:
        raise BadParameter(f"{name} is missing")
    try:
        return _PARSERS[kind](parameters[name])
    except (ValueError, DepthlineError) as error:
        raise BadParameter(f"{name}: {error}") from None


def _literal(value: str, kind: str) -> str:
    """A parameter as a SQL literal, for display only. ClickHouse gets the parameters separately."""
    literals: dict[str, str] = {
        "String": format_str(value),
        _DECIMAL: f"toDecimal256('{value}', 18)",
        _TIME: f"toDateTime64('{value}', 9, 'UTC')",
    }
    return literals.get(kind, value)
