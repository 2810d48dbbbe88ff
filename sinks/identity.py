"""Identifies a database regardless of its name and address, with no write or extra grant."""

from uuid import UUID

from clickhouse_connect.driver import Client
from msgspec import Struct

_LEDGER = "SELECT uuid, engine FROM system.tables WHERE database = {db:String} AND name = '_migrations'"
_FIRST_MIGRATION = """
SELECT toUnixTimestamp64Nano(max(ts_applied)) FROM {db:Identifier}._migrations WHERE startsWith(name, '0001')
"""
_ROW_COUNTS = """
SELECT total_rows FROM system.tables WHERE database = {db:String} AND startsWith(name, 'stored_')
"""


class DatabaseId(Struct, frozen=True):
    """Identifiers of the `_migrations` table, which every release creates once and never replaces."""

    uuid: UUID | None
    """A restored or rebuilt table has a new one. None in an Ordinary database."""
    ts_migrated: int | None
    """Set only where the UUID is not enough: replicas that were created apart share rows, not UUIDs."""

    def is_same(self, other: "DatabaseId") -> bool:
        marks = ((self.uuid, other.uuid), (self.ts_migrated, other.ts_migrated))
        return any(ours is not None and ours == theirs for ours, theirs in marks)


def identify(client: Client, database: str) -> DatabaseId | None:
    """None if the database has no ledger yet. Blocks; may raise ClickHouseError."""
    for uuid, engine in client.query(_LEDGER, {"db": database}).result_rows:
        if uuid.int and not engine.startswith("Replicated"):
            return DatabaseId(uuid, None)
        ((ts_migrated,),) = client.query(_FIRST_MIGRATION, {"db": database}).result_rows
        return DatabaseId(uuid if uuid.int else None, ts_migrated or None)
    return None


def has_rows(client: Client, database: str) -> bool:
    """Also true if the user may not see the stored tables. Blocks; may raise ClickHouseError."""
    counts = [count for (count,) in client.query(_ROW_COUNTS, {"db": database}).result_rows]
    return not counts or any(count != 0 for count in counts)
