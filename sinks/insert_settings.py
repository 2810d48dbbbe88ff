"""The settings that an insert asks for, less those that the user's profile does not let it change."""

import logging
import uuid
from dataclasses import dataclass

from clickhouse_connect.driver import Client
from clickhouse_connect.driver.exceptions import DatabaseError

from depthline.query import database
from depthline.runtime.errors import DepthlineError

log = logging.getLogger(__name__)

# Defaults differ between versions and hosts, and a server may not know every one of these.
_NO_DEDUPLICATION = {
    "insert_deduplicate": "0",
    "deduplicate_insert": "disable",
    "deduplicate_blocks_in_dependent_materialized_views": "0",
}
_PREFERRED = {
    "async_insert": "0",
    "wait_for_async_insert": "1",
    "materialized_views_ignore_errors": "0",
    "input_format_null_as_default": "1",
    **_NO_DEDUPLICATION,
}
_TOKEN = "insert_deduplication_token"
_SETTING_REFUSED = (164, 452, 472)  # READONLY, SETTING_CONSTRAINT_VIOLATION, READONLY_SETTING


@dataclass(frozen=True)
class InsertSettings:
    allowed: dict[str, str]
    needs_token: bool
    """The server deduplicates inserts, and would drop a repeated block even if its rows were deleted."""
    reads_null_records: bool

    def for_one_insert(self) -> dict[str, str]:
        return self.allowed | ({_TOKEN: uuid.uuid4().hex} if self.needs_token else {})


def negotiate(client: Client) -> InsertSettings:
    """Ask the server which settings may be changed. Blocks; may raise ClickHouseError.

    Raises DepthlineError if the profile makes ClickHouse confirm rows that it has not stored.
    """
    known = {name: value for name, value in _PREFERRED.items() if name in client.server_settings}
    pinned = {name for name, value in known.items() if not _can_set(client, name, value)}
    for unsafe in ({"async_insert", "wait_for_async_insert"}, {"materialized_views_ignore_errors"}):
        if unsafe <= pinned:
            values = " and ".join(f"{name} = {client.server_settings[name].value}" for name in sorted(unsafe))
            raise DepthlineError(
                f"the settings profile of clickhouse.username pins {values}, "
                "so an insert that fails would look stored: change that profile"
            )
    if "input_format_null_as_default" in pinned:
        log.warning(
            "the settings profile of clickhouse.username pins input_format_null_as_default = 0, "
            "so orders and quotes are re-encoded before each insert, which is slow"
        )
    return InsertSettings(
        allowed={name: value for name, value in known.items() if name not in pinned},
        needs_token=not pinned.isdisjoint(_NO_DEDUPLICATION) and _can_set(client, _TOKEN, "any"),
        reads_null_records="input_format_null_as_default" not in pinned,
    )


def _can_set(client: Client, name: str, value: str) -> bool:
    current = client.server_settings[name]
    if current.value == value:
        return True
    if current.readonly:
        return False
    try:  # a constraint may also be a range, or a list of values
        client.command("SELECT 1", settings={name: value})
    except DatabaseError as error:
        if database.error_code(error) in _SETTING_REFUSED:
            return False
        raise
    return True
