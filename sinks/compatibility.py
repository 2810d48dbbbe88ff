"""Refuses a ClickHouse server or cluster on which Depthline would fail, or give wrong answers."""

import logging
import re

from clickhouse_connect.driver import Client
from clickhouse_connect.driver.exceptions import ClickHouseError

from depthline.query import database
from depthline.runtime.errors import DepthlineError, suggestion

log = logging.getLogger(__name__)

OLDEST_VERSION = "25.8"
"""Older versions lack `lead`, which the views use, and 24.8 cannot insert diffs."""

_ACCESS_DENIED = 497
_MACRO = re.compile(r"\{([^{}]*)\}")
_SHARDS = "SELECT cluster, uniqExact(shard_num) FROM system.clusters GROUP BY cluster"


def require_version(client: Client) -> None:
    """Raise DepthlineError if the server is too old."""
    if not client.min_version(OLDEST_VERSION):
        raise DepthlineError(
            f"the server at clickhouse.url is ClickHouse {client.server_version}, "
            f"and Depthline needs {OLDEST_VERSION} or later"
        )


def check_cluster(client: Client, cluster: str, *, is_in_use: bool) -> str:
    """Describe the cluster. Raises DepthlineError unless it exists and has one shard. It may be a macro.

    No table is Distributed, so a query would see only its own shard's rows. A user who may not read the
    server's clusters is let through if the database is in use already. Blocks; raises ClickHouseError.
    """
    try:
        _require_one_shard(client, cluster)
    except ClickHouseError as error:
        if not (is_in_use and database.error_code(error) == _ACCESS_DENIED):
            raise
        log.warning("cannot count the shards of cluster %s: %s", cluster, database.describe(error))
        return f"cluster {cluster} was not checked"
    return f"cluster {cluster} has one shard"


def _require_one_shard(client: Client, cluster: str) -> None:
    name = _expand_macros(client, cluster) if _MACRO.search(cluster) else cluster
    shards: dict[str, int] = {row[0]: row[1] for row in client.query(_SHARDS).result_rows}
    shown = name if name == cluster else f"{name} ({cluster})"
    if name not in shards:
        raise DepthlineError(
            f"clickhouse.cluster: the server has no cluster {shown}. {suggestion(name, shards)}"
        )
    if shards[name] > 1:
        raise DepthlineError(
            f"clickhouse.cluster: {shown} has {shards[name]} shards, and a query would see the rows of only "
            "one. Name a cluster of one shard, with any number of replicas"
        )


def _expand_macros(client: Client, text: str) -> str:
    macros = {
        row[0]: row[1] for row in client.query("SELECT macro, substitution FROM system.macros").result_rows
    }
    for name in _MACRO.findall(text):
        if name not in macros:
            raise DepthlineError(
                f"clickhouse.cluster: the server has no macro {name}. {suggestion(name, macros)}"
            )
    return _MACRO.sub(lambda found: str(macros[found[1]]), text)
