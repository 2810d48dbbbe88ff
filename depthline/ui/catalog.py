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
from depthline.config.settings import ClickHouseSettings
from depthline.query import database
from depthline.query.streaming import IncompleteResult, stream
from depthline.records import numbers, times
from depthline.runtime.errors import DepthlineError

_PLACEHOLDER = re.compile(r"\{(\w+):([^}]+)\}")
_TIME = "DateTime64(9, 'UTC')"
_DECIMAL = "Decimal(76, 18)"
_QUERY_SETTINGS = {"max_execution_time": 30, "readonly": 2}
_MISSING_SCHEMA = {46, 60, 81}  # UNKNOWN_FUNCTION, UNKNOWN_TABLE, UNKNOWN_DATABASE
_AUTHENTICATION_FAILED = 516


class BadParameter(DepthlineError):
    """A request's parameter is missing or invalid."""


class QueryFailed(DepthlineError):
    """ClickHouse was unreachable, or rejected the query."""


class QueryCatalog:
    """Runs the page's queries by name. Thread-safe.

    Given settings in place of a client, it connects when it first can, and again once its login is rejected.
    """

    def __init__(self, source: Client | ClickHouseSettings) -> None:
        self._source = source
        self._client: Client | None = None
        self._queries = {
            path.name.removesuffix(".sql"): limits.substitute(path.read_text(encoding="utf-8").strip())
            for path in (files(__package__) / "queries").iterdir()
            if path.name.endswith(".sql")
        }

    def __contains__(self, name: str) -> bool:
        return name in self._queries

    def run(self, name: str, parameters: Mapping[str, str]) -> dict[str, Any]:
        """The rows, with every number as a string, the time taken, and the SQL with its parameters inlined.

        Blocks; raises BadParameter, QueryFailed, or DepthlineError if the login is rejected.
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
        """Raises QueryFailed unless ClickHouse answers and has the views, or DepthlineError as `run` does."""
        self._fetch("SELECT 1 FROM book_status LIMIT 0", {})

    def _fetch(self, sql: str, values: dict[str, str]) -> list[dict[str, Any]]:
        client = self._connected_client()
        # A user who is already read-only may not change settings.
        settings = {
            name: value
            for name, value in _QUERY_SETTINGS.items()
            if name in client.server_settings and not client.server_settings[name].readonly
        }
        try:
            with stream(client, sql, values, settings, "JSONEachRow") as reply:
                return [
                    json.loads(line.decode(errors="replace"), parse_float=str, parse_int=str)
                    for line in reply
                ]
        except IncompleteResult as error:
            raise QueryFailed(redact(f"ClickHouse: {error!s:.400}")) from None
        except ValueError:  # half a row, through a proxy that hides a broken connection
            raise QueryFailed("ClickHouse's answer was truncated") from None
        except OperationalError as error:
            raise QueryFailed(redact(f"cannot reach ClickHouse: {database.describe(error)}")) from None
        except ClickHouseError as error:
            if database.error_code(error) == _AUTHENTICATION_FAILED:
                self._client = None  # the password's file may have changed
            if database.error_code(error) in _MISSING_SCHEMA:
                raise QueryFailed("ClickHouse lacks Depthline's views: run depthline migrate") from None
            raise QueryFailed(redact(f"ClickHouse: {database.describe(error):.400}")) from None

    def _connected_client(self) -> Client:
        if isinstance(self._source, Client):
            return self._source
        try:
            self._client = client = self._client or database.connect(self._source)
        except database.Unavailable as error:
            raise QueryFailed(redact(str(error))) from None
        return client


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
