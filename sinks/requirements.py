"""Checks that a ClickHouse server is usable: its version, its shards and the user's grants."""

from clickhouse_connect.driver import Client

from depthline.config.settings import ClickHouseSettings
from depthline.query import database
from depthline.runtime.errors import DepthlineError

from . import compatibility, grants, migrations, retention
from .grants import Use

_GRANTS_SHOWN = 4


def check(settings: ClickHouseSettings) -> str:
    """Describe the server for `depthline check`. Blocks; raises DepthlineError if it is unusable."""
    retention.validate(settings.retention_days)
    if not settings.url:
        return "clickhouse.url is not set, so the embedded ClickHouse will be used"
    with database.connect(settings, use_database=False) as client, database.described_errors():
        compatibility.require_version(client)
        missing = (
            migrations.missing_migrations(client, settings)
            if grants.may_read_ledger(client, settings)
            else None
        )
        is_migrated = _has_tables(client, settings) if missing is None else migrations.is_usable(missing)
        notes = [f"version {client.server_version}"]
        if settings.cluster:
            notes.append(compatibility.check_cluster(client, settings.cluster, is_in_use=is_migrated))
        uses = _allowed_uses(client, settings, is_migrated)
    state = "is migrated" if is_migrated else "is not migrated: run `depthline migrate`"
    if is_migrated and missing:
        state = f"lacks migration {missing[0]}: run `depthline migrate` before using what it adds"
    notes.append(f"user {settings.username} has the grants for {', '.join(uses)}")
    notes.append(f"database {settings.database} {state}")
    return "; ".join(notes)


def _has_tables(client: Client, settings: ClickHouseSettings) -> bool:
    # system.tables has only the tables on which the user has some privilege.
    query = "SELECT count() FROM system.tables WHERE database = {database:String}"
    return bool(client.command(query, {"database": settings.database}))


def _allowed_uses(client: Client, settings: ClickHouseSettings, is_migrated: bool) -> list[Use]:
    """What the user may do. Raises DepthlineError unless that includes what it is evidently meant for."""
    allowed = [use for use in Use if grants.allows(client, settings, use)]
    if not is_migrated:
        needed = Use.MIGRATE
    elif grants.may_insert(client, settings):
        needed = Use.SINK
    else:
        needed = Use.READ
    if needed not in allowed:
        lacking = grants.missing(client, settings, needed)
        more = f" and {len(lacking) - _GRANTS_SHOWN} more" if len(lacking) > _GRANTS_SHOWN else ""
        state = "" if is_migrated else f"database {settings.database} is not migrated, and "
        raise DepthlineError(
            f"{state}user {settings.username} lacks grants for `{needed}`: "
            f"{', '.join(lacking[:_GRANTS_SHOWN])}{more}"
        )
    return allowed
