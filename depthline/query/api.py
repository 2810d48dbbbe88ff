"""`connect`: SQL from Python, as a thin layer over clickhouse-connect."""

import os
import re
import warnings
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, Never, Self
from urllib.parse import unquote, urlsplit

from msgspec.structs import replace

from depthline.config import parser
from depthline.config.secrets import Secret
from depthline.config.settings import ClickHouseSettings, Settings
from depthline.local.servers import CLICKHOUSE_FOLDER, with_clickhouse
from depthline.records import times
from depthline.runtime.arguments import ArgumentError, checked_signature, require
from depthline.runtime.errors import DepthlineError

from . import database as clickhouse
from .result import Result
from .view_calls import BookCheck, with_intervals_in_seconds


class Database:
    """An open connection, which threads may share. It keeps an embedded ClickHouse running until `close`."""

    def __init__(self, location: str | os.PathLike[str], name: str | None) -> None:
        with ExitStack() as stack:
            settings = stack.enter_context(resolve_location(location))
            settings = replace(settings, database=name or settings.database)
            self._client = stack.enter_context(clickhouse.connect(settings))
            self._books = BookCheck(self._client)
            self._release = weakref.finalize(self, stack.pop_all().close)

    def query(self, sql: str = "", /, *misplaced: Never, **parameters: Any) -> Result:
        """A SELECT, with a value for each `{name:Type}` in it. It runs when the result is read.

        Warns if it asks a view for a book that is not stored.
        """
        require("sql", sql, str, "a string")
        if not (sql := sql.rstrip("; \t\r\n")):
            raise ArgumentError("query takes the SQL as its first argument, without a name")
        if misplaced:
            raise ArgumentError(
                'query takes parameters by name: write **parameters, or s="BTC" for {s:String}'
            )
        if unused := [name for name in parameters if not _has_placeholder(sql, name)]:
            raise ArgumentError(f"the query has no placeholder for {unused[0]}: write {{{unused[0]}:String}}")
        values = {name: _exact_time(value) for name, value in parameters.items()}
        for warning in self._books.warnings(sql, values) if self._release.alive else ():
            warnings.warn(warning, stacklevel=2)
        return Result(self._client, with_intervals_in_seconds(sql), values, lambda: self._release.alive)

    def close(self) -> None:
        """Blocks while an embedded ClickHouse stops, if this was its last user."""
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@checked_signature
def connect(location: str | os.PathLike[str], *, database: str | None = None) -> Database:
    """Open the ClickHouse of a data folder, of a config file, or at `http[s]://[USER:PASSWORD@]HOST:PORT`.

    `database` takes the place of the config's, or of `depthline`. Blocks; raises DepthlineError.
    """
    require("location", location, str | os.PathLike, "a data folder, a config file or a URL")
    require("database", database, str | None, "a name")
    return Database(location, database)


@contextmanager
def resolve_location(location: str | os.PathLike[str]) -> Iterator[ClickHouseSettings]:
    if isinstance(location, str) and ("://" in location or "@" in location) and not Path(location).exists():
        yield _parse_url(location)
    elif Path(location, CLICKHOUSE_FOLDER).is_dir():
        with with_clickhouse(Settings(), Path(location)) as local:
            yield local.clickhouse
    elif not Path(location).is_file():
        raise DepthlineError(
            f"'{location}' is not a URL, a config file or a data folder with ClickHouse in it"
        )
    elif (settings := parser.load(Path(location)).clickhouse).url:
        yield settings
    else:
        raise DepthlineError(
            f"{location} sets no clickhouse.url: for the embedded ClickHouse, give its data folder"
        )


def _parse_url(text: str) -> ClickHouseSettings:
    try:
        url = urlsplit(text)
        return ClickHouseSettings(
            url=url._replace(netloc=url.netloc.rpartition("@")[2]).geturl(),
            username=unquote(url.username or "default"),
            password=Secret(unquote(url.password or "")),
        )
    except ValueError:  # its text may quote the password
        raise DepthlineError(
            "location must look like http[s]://[USER:PASSWORD@]HOST:PORT, with the password URL-encoded. "
            "Give the database as database=NAME"
        ) from None


def _has_placeholder(sql: str, name: str) -> bool:
    return bool(re.search(rf"\{{{re.escape(name)}\s*:", sql))


def _exact_time(value: Any) -> Any:
    """The driver would cut a pandas Timestamp to microseconds, and so ask for the book before a message."""
    if isinstance(value, datetime) and hasattr(value, "nanosecond") and value.nanosecond:
        return "{}.{:09}".format(*divmod(times.parse(value.isoformat()), times.SECOND))
    return value
