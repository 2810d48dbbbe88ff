"""How long each table's rows are kept: `clickhouse.retention_days`, as a TTL that drops whole days."""

import re
from collections.abc import Mapping

from clickhouse_connect.driver import Client

from depthline.kafka import topics
from depthline.runtime.errors import DepthlineError, suggestion

TABLES = tuple(map(topics.table_name, topics.OUTPUTS))
"""The public name of each stored table."""

MAX_DAYS = 7300
"""A TTL that passed the year 2106 would wrap round, and expire at once."""

_MANAGED_TTL = re.compile(r" TTL toStartOfDay\(\w+\) \+ toIntervalDay\((\d+)\) SETTINGS ")
_TABLE_ENGINES = "SELECT name, engine_full FROM system.tables WHERE database = {database:String}"


def time_column(table: str) -> str:
    """The column by which a table is partitioned and sorted."""
    return "ts_event" if table in map(topics.table_name, topics.BY_VENUE_TIME) else "ts_recv"


def validate(days: Mapping[str, int]) -> None:
    """Raise DepthlineError for an unknown table, or a retention over MAX_DAYS."""
    for table, kept in days.items():
        if table not in TABLES:
            raise DepthlineError(
                f"clickhouse.retention_days: {table} is not a table. {suggestion(table, TABLES)}"
            )
        if kept > MAX_DAYS:
            raise DepthlineError(
                f"clickhouse.retention_days.{table} is over the limit of {MAX_DAYS}: "
                "leave it out to keep rows for ever"
            )


def kept_days(client: Client, database: str) -> dict[str, int]:
    """The retention that is in force, for each table that has one."""
    engines = {row[0]: row[1] for row in client.query(_TABLE_ENGINES, {"database": database}).result_rows}
    found = {table: _MANAGED_TTL.search(engines[f"stored_{table}"]) for table in TABLES}
    return {table: int(ttl[1]) - 1 for table, ttl in found.items() if ttl}


def ttl_changes(client: Client, database: str, days: Mapping[str, int]) -> dict[str, str]:
    """The ALTER clause for each table whose TTL differs from `days`. A TTL of another form is not removed."""
    kept, clauses = kept_days(client, database), {}
    for table in TABLES:
        if table not in days:
            if table in kept:
                clauses[table] = "REMOVE TTL"
        elif kept.get(table) != days[table]:
            # One day more, so that a day is dropped only when its last row is old enough.
            clauses[table] = f"MODIFY TTL toStartOfDay({time_column(table)}) + INTERVAL {days[table] + 1} DAY"
    return clauses
