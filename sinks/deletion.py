"""Deletes stored rows, so that they can be rebuilt from raw records."""

from clickhouse_connect.driver import Client

from depthline.config.settings import ClickHouseSettings
from depthline.kafka import topics

from .migrations import render

_DELETE = """
DELETE FROM {{database}}.stored_%s {{on_cluster}}
WHERE feed = {feed:String}
    AND ts_recv BETWEEN fromUnixTimestamp64Nano({first:Int64}) AND fromUnixTimestamp64Nano({last:Int64})
"""


def delete_range(
    client: Client, settings: ClickHouseSettings, feed: str, first: int, last: int, *, fills: bool
) -> None:
    """Delete one feed's rows with `ts_recv` from `first` to `last` inclusive, and its fills only if `fills`.

    Blocks; raises ClickHouseError.
    """
    for topic in topics.OUTPUTS:
        if fills or topic != topics.FILLS:
            (statement,) = render(_DELETE % topics.table_name(topic), settings)
            client.command(statement, parameters={"feed": feed, "first": first, "last": last})
