"""The table `_backfilled`: which files of the archive are completely stored. Every function blocks."""

from collections.abc import Sequence
from itertools import starmap
from typing import NamedTuple

import msgspec
from clickhouse_connect.driver import Client


class Entry(NamedTuple):
    file: str
    symbol: str
    size: int
    """A file that has been replaced by one of another size is downloaded again."""


def read(client: Client, database: str, feed: str) -> set[Entry]:
    """Empty if the database has not been migrated."""
    if not client.command(f"EXISTS TABLE {database}._backfilled"):
        return set()
    query = f"SELECT file, symbol, size FROM {database}._backfilled FINAL WHERE feed = {{feed:String}}"
    return set(starmap(Entry, client.query(query, {"feed": feed}).result_rows))


def record(client: Client, feed: str, entries: Sequence[Entry]) -> None:
    """Call it only once all their rows are stored."""
    rows = msgspec.json.Encoder().encode_lines([{"feed": feed, **entry._asdict()} for entry in entries])
    settings = {"insert_deduplicate": 0}  # or a replica would drop an entry that had been forgotten
    client.raw_insert("_backfilled", ["feed", *Entry._fields], rows, settings, "JSONEachRow")


def forget(client: Client, feed: str, entries: Sequence[Entry]) -> None:
    """No file that is listed has a size of 0."""
    if entries:
        record(client, feed, [entry._replace(size=0) for entry in entries])
