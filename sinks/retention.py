"""How long each table's rows are kept: `clickhouse.retention_days`, as a TTL that drops whole days."""

import re
from collections.abc import Mapping

from clickhouse_connect.driver import Client

from depthline.kafka import topics
from depthline.runtime.errors import DepthlineError, suggestion

TABLES = tuple(map(topics.table_name, topics.OUTPUTS))
"""The public name of each stored table."""

LONGEST_DAYS = 7300
"""A TTL that passed the year 2106 would wrap round, and expire at once."""

_OURS = re.compile(r" TTL toStartOfDay\(\w+\) \+ toIntervalDay\((\d+)\) SETTINGS ")
_ENGINES = "SELECT name, engine_full FROM system.tables WHERE database = {database:String}"


def day_column(table: str) -> str:
    """The time by which a table is partitioned and sorted."""
    return "ts_event" if table == "trades" else "ts_recv"


def check(days: Mapping[str, int]) -> None:
    for table, kept in days.items():
        if table not in TABLES:
            raise DepthlineError(
                f"clickhouse.retention_days: {table} is not a table. {suggestion(table, TABLES)}"
            )
        if kept > LONGEST_DAYS:
            raise DepthlineError(
                f"clickhouse.retention_days.{table} is over the limit of {LONGEST_DAYS}: "
                "leave it out to keep rows for ever"
            )


def changes(client: Client, database: str, days: Mapping[str, int]) -> dict[str, str]:
    """By table, the ALTER clause that sets its TTL right. A TTL of another shape is not removed."""
    engines = {row[0]: row[1] for row in client.query(_ENGINES, {"database": database}).result_rows}
    clauses = {}
    for table in TABLES:
        found = _OURS.search(engines[f"stored_{table}"])
        if table not in days:
            if found:
                clauses[table] = "REMOVE TTL"
        # A day goes when its last row is old enough, which is a day after its first.
        elif not found or int(found[1]) != days[table] + 1:
            clauses[table] = f"MODIFY TTL toStartOfDay({day_column(table)}) + INTERVAL {days[table] + 1} DAY"
    return clauses
