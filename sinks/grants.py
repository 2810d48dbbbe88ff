"""The privileges that each use of the database needs. `docs/clickhouse.md` has them as GRANT statements."""

from collections.abc import Iterable
from enum import StrEnum

from clickhouse_connect.driver import Client

from depthline.config.settings import ClickHouseSettings

from . import migrations, retention, views

_SCHEMA_CHANGES = ("CREATE DATABASE", "CREATE TABLE", "CREATE VIEW", "DROP TABLE", "ALTER COMMENT COLUMN")


class Use(StrEnum):
    MIGRATE = "migrate"
    SINK = "sink"
    READ = "reader"
    REPLACE = "replay --replace"


def allows(client: Client, settings: ClickHouseSettings, use: Use) -> bool:
    """Whether the client's user has every privilege for this use. Blocks; raises ClickHouseError."""
    return _has_grant(client, ", ".join(_required(settings, use)))


def missing(client: Client, settings: ClickHouseSettings, use: Use) -> list[str]:
    """The privileges for this use that the client's user lacks. Blocks; raises ClickHouseError."""
    return [privilege for privilege in _required(settings, use) if not _has_grant(client, privilege)]


def may_insert(client: Client, settings: ClickHouseSettings) -> bool:
    """Whether the user may load any topic, and so is meant for a sink. Blocks; raises ClickHouseError."""
    return any(_has_grant(client, each) for each in _on(settings, ["INSERT"], migrations.tables("ingest_")))


def may_read_ledger(client: Client, settings: ClickHouseSettings) -> bool:
    """Whether the user can tell which migrations have run. Blocks; raises ClickHouseError."""
    return _has_grant(client, f"SELECT ON {settings.database}._migrations")


def _required(settings: ClickHouseSettings, use: Use) -> list[str]:
    on_cluster = ["CLUSTER ON *.*"] if settings.cluster else []
    match use:
        case Use.MIGRATE:
            ttl = ["ALTER TTL"] if settings.retention_days else []
            engine = "ReplicatedReplacingMergeTree" if settings.cluster else "ReplacingMergeTree"
            return [
                *_on(settings, [*_SCHEMA_CHANGES, *ttl, "SELECT", "INSERT"], ["*"]),
                *(f"TABLE ENGINE ON {name}" for name in (engine, "Null")),
                *(["CREATE ROLE ON *.*"] if settings.reader_role else []),
                *(["SELECT ON system.clusters", *on_cluster] if on_cluster else []),
            ]
        case Use.SINK:
            # A materialized view reads the inserted rows with the inserting user's privileges.
            return [
                *_on(settings, ["SELECT"], ["_migrations"]),
                *_on(settings, ["INSERT", "SELECT"], migrations.tables("ingest_")),
            ]
        case Use.READ:
            return _on(settings, ["SELECT"], views.public_names(migrations.view_queries()))
        case Use.REPLACE:
            stored = [f"stored_{table}" for table in retention.TABLES]
            return [
                *_required(settings, Use.SINK),
                *_on(settings, ["SELECT"], ["*"]),
                *_on(settings, ["ALTER DELETE", "ALTER UPDATE(_row_exists)"], stored),
                *on_cluster,
            ]


def _on(settings: ClickHouseSettings, privileges: Iterable[str], tables: list[str]) -> list[str]:
    return [f"{privilege} ON {settings.database}.{table}" for privilege in privileges for table in tables]


def _has_grant(client: Client, privileges: str) -> bool:
    return client.command(f"CHECK GRANT {privileges}", use_database=False) == 1
