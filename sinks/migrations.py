"""Migrates a database to this release: each numbered migration once, then views, role and retention."""

import hashlib
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.resources import files

from clickhouse_connect.driver import Client
from clickhouse_connect.driver.exceptions import ClickHouseError

from depthline.config import limits
from depthline.config.settings import ClickHouseSettings
from depthline.query.database import Unavailable, connect, describe, is_transient
from depthline.runtime.errors import DepthlineError

from . import compatibility, record_tables, retention, views

log = logging.getLogger(__name__)

WAIT_FOR_REPLICAS = {"wait_end_of_query": 1}
"""Without it, an ON CLUSTER statement gets HTTP 200 as soon as one replica has run it."""

_CREATE_LEDGER = """
CREATE DATABASE IF NOT EXISTS {{database}} {{on_cluster}};
CREATE TABLE IF NOT EXISTS {{database}}._migrations {{on_cluster}}
(
    name String COMMENT 'A migration, or a part of the schema that is replaced as a whole.',
    checksum String COMMENT 'Of the SQL that was run.',
    ts_applied DateTime64(9, 'UTC') DEFAULT now64(9) COMMENT 'When it had all run, by the server''s clock.'
)
ENGINE = {{replicated}}ReplacingMergeTree(ts_applied)
ORDER BY name
"""
_ALTER = "ALTER TABLE {{database}}.stored_%s {{on_cluster}} %s"
_CREATED_TABLE = re.compile(r"^CREATE TABLE IF NOT EXISTS \{\{database}}\.(\w+)", re.MULTILINE)
_VIEWS_STEP = "views"
_ONLY_NEW_TOPICS = {"0003_merged_feeds", "0004_trades_and_statistics"}
"""These only add tables. Until one is applied, a sink skips its topics and loads the rest."""


@dataclass(frozen=True)
class Step:
    """One entry in the `_migrations` ledger.

    Its statements are idempotent, so an interrupted step is rerun.
    """

    name: str
    statements: list[str]
    once: bool = False
    """A numbered migration runs once. Any other step runs whenever its SQL has changed."""

    @property
    def checksum(self) -> str:
        return hashlib.sha256(";".join(self.statements).encode()).hexdigest()


def migrate(settings: ClickHouseSettings, *, set_retention: bool = True) -> list[str]:
    """Run the pending steps, and return their names.

    Blocks. Raises Unavailable while the server, a replica or Keeper is down, and otherwise DepthlineError.
    """
    retention.validate(settings.retention_days)
    with connect(settings, use_database=False) as client:
        compatibility.require_version(client)
        with _translate_errors("the ledger"):
            applied = _applied_checksums(client, settings)
        if settings.cluster:
            with _translate_errors(f"cluster {settings.cluster}"):
                compatibility.check_cluster(client, settings.cluster, is_in_use=bool(applied))
        with _translate_errors("the ledger"):
            if not applied:
                _run(client, render(_CREATE_LEDGER, settings))
        steps = plan(settings)
        if newer := {name for name in applied if name[0].isdigit()} - {step.name for step in steps}:
            raise DepthlineError(
                f"the database has migration {max(newer)} from a later release: upgrade Depthline"
            )
        pending = [
            s for s in steps if s.name not in applied or (not s.once and applied[s.name] != s.checksum)
        ]
        for step in pending:
            with _translate_errors(step.name):
                _apply(client, step, settings)
        with _translate_errors("retention"):
            altered = _apply_retention(client, settings) if set_retention else []
    return [step.name for step in pending] + [f"retention of {table}" for table in altered]


def require_migrated(client: Client, settings: ClickHouseSettings) -> dict[str, str]:
    """Raise Unavailable unless a sink can start. Returns the tables still to come, with their migrations.

    Raises DepthlineError if the server is too old. Blocks; raises ClickHouseError.
    """
    compatibility.require_version(client)
    missing, sql = missing_migrations(client, settings), numbered_sql()
    if not is_usable(missing):
        raise lacking(missing[0], settings)
    return {table: name for name in missing for table in _CREATED_TABLE.findall(sql[name])}


def missing_migrations(client: Client, settings: ClickHouseSettings) -> list[str]:
    """The numbered migrations that have not been applied. Blocks; raises ClickHouseError."""
    applied = _applied_checksums(client, settings)
    return [step.name for step in _numbered_steps(settings) if step.name not in applied]


def is_usable(missing: list[str]) -> bool:
    """Whether a sink can work without these migrations, so that it may be upgraded before the database."""
    return set(missing) <= _ONLY_NEW_TOPICS


def lacking(migration: str, settings: ClickHouseSettings) -> Unavailable:
    return Unavailable(f"database {settings.database} lacks migration {migration}: run `depthline migrate`")


def plan(settings: ClickHouseSettings) -> list[Step]:
    """Every step of this release in order, applied or not."""
    queries = view_queries()
    steps = [*_numbered_steps(settings), Step(_VIEWS_STEP, render(views.create_sql(queries), settings))]
    if role := settings.reader_role:
        steps.append(Step(f"role {role}", render(views.reader_role_sql(role, queries), settings)))
    return steps


def render(sql: str, settings: ClickHouseSettings) -> list[str]:
    """Fill in a SQL template for one server or a replicated cluster, and split it into statements."""
    sql = limits.substitute(sql).replace("{{database}}", settings.database)
    sql = sql.replace("{{on_cluster}}", f"ON CLUSTER '{settings.cluster}'" if settings.cluster else "")
    sql = sql.replace("{{replicated}}", "Replicated" if settings.cluster else "")
    sql = re.sub(r"^\s*--.*\n", "", sql, flags=re.MULTILINE)
    return [statement.strip() for statement in re.split(r";$", sql, flags=re.MULTILINE) if statement.strip()]


def tables(prefix: str) -> list[str]:
    """The tables that the numbered migrations create, of those whose names start with `prefix`."""
    sql = "".join(numbered_sql().values())
    return [name for name in _CREATED_TABLE.findall(sql) if name.startswith(prefix)]


def numbered_sql() -> dict[str, str]:
    """Each numbered migration's template, by name and in order."""
    return {name: record_tables.expand(sql) for name, sql in _read_sql_files("migrations").items()}


def view_queries() -> dict[str, str]:
    """Each view's query, by name."""
    return views.expand(_read_sql_files("views"))


def _numbered_steps(settings: ClickHouseSettings) -> list[Step]:
    return [Step(name, render(sql, settings), once=True) for name, sql in numbered_sql().items()]


def _apply(client: Client, step: Step, settings: ClickHouseSettings) -> None:
    log.debug("migrating: %s", step.name)
    _run(client, step.statements)
    if step.name == _VIEWS_STEP:
        _run(client, render("".join(views.comment_sql(client, settings.database, view_queries())), settings))
    client.command(
        f"INSERT INTO {settings.database}._migrations (name, checksum) SELECT {{n:String}}, {{c:String}}",
        parameters={"n": step.name, "c": step.checksum},
    )


def _apply_retention(client: Client, settings: ClickHouseSettings) -> list[str]:
    """Alter the TTLs that differ, and return those tables.

    The TTL is read from the table itself, so the ledger does not record it.
    """
    clauses = retention.ttl_changes(client, settings.database, settings.retention_days)
    for table, clause in clauses.items():
        _run(client, render(_ALTER % (table, clause), settings))
    return list(clauses)


def _read_sql_files(folder: str) -> dict[str, str]:
    paths = sorted((files("depthline.schemas") / folder).iterdir(), key=lambda path: path.name)
    return {
        path.name.removesuffix(".sql"): path.read_text(encoding="utf-8")
        for path in paths
        if path.name.endswith(".sql")
    }


def _applied_checksums(client: Client, settings: ClickHouseSettings) -> dict[str, str]:
    ledger = f"{settings.database}._migrations"
    if not client.command(f"EXISTS TABLE {ledger}"):
        return {}
    return {row[0]: row[1] for row in client.query(f"SELECT name, checksum FROM {ledger} FINAL").result_rows}


def _run(client: Client, statements: list[str]) -> None:
    for statement in statements:
        client.command(statement, settings=WAIT_FOR_REPLICAS)


@contextmanager
def _translate_errors(name: str) -> Iterator[None]:
    try:
        yield
    except ClickHouseError as error:
        kind = Unavailable if is_transient(error) else DepthlineError
        raise kind(f"migrating {name} failed: {describe(error)}") from None
