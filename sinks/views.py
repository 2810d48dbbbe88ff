"""Builds the SQL for the views. Each file in `schemas/views/` is the query of the view with its name."""

import re
from collections.abc import Iterator, Mapping
from graphlib import TopologicalSorter

from clickhouse_connect.driver import Client

from . import view_parameters
from .retention import TABLES

_DIFF_TABLES = ("book_diffs", "order_diffs")
# A dead letter may be about a private stream.
_PRIVATE_TABLES = ("stored_fills", "stored_dead_letters")
_ROWS = "SELECT * FROM {{database}}.stored_%s FINAL"
_ALTER = "ALTER TABLE {{database}}.%s {{on_cluster}} %s;\n"
_ROLE = """
CREATE ROLE IF NOT EXISTS `%(role)s` {{on_cluster}};
GRANT {{on_cluster}} %(grants)s TO `%(role)s`;
"""
_COLUMNS = "SELECT table, name, comment FROM system.columns WHERE database = {database:String}"


def expand(files: Mapping[str, str]) -> dict[str, str]:
    """Each view's query, by name.

    A file that uses `{{diffs}}` becomes `NAME_of_TABLE` for each diff table. A table needs no file.
    """
    queries = {table: _ROWS % table for table in TABLES}
    for name, text in files.items():
        query = view_parameters.expand(text)
        if "{{diffs}}" in query:
            queries |= {f"{name}_of_{table}": query.replace("{{diffs}}", table) for table in _DIFF_TABLES}
        else:
            queries[name] = query
    return queries


def create_sql(queries: Mapping[str, str]) -> str:
    """SQL that creates every view, in dependency order."""
    create = "CREATE OR REPLACE VIEW {{database}}.%s {{on_cluster}} AS\n%s;\n"
    return "".join(
        create % (name, queries[name].strip()) for name in _dependencies(queries) if name in queries
    )


def comment_sql(client: Client, database: str, queries: Mapping[str, str]) -> Iterator[str]:
    """SQL that copies each table's column comments to its view, which does not inherit them.

    A view's file may add more, as `-- column: text`. Blocks to read the comments.
    """
    columns = client.query(_COLUMNS, {"database": database}).result_rows
    for view in TABLES:
        texts = {name.rpartition(".")[2]: text for table, name, text in columns if table == f"stored_{view}"}
        texts |= re.findall(r"^-- (\w+): (.*)", queries[view], flags=re.MULTILINE)
        clauses = (
            f"COMMENT COLUMN `{name}` {string_literal(texts[name])}"
            for table, name, _ in columns
            if table == view
        )
        yield _ALTER % (view, ", ".join(clauses))


def reader_role_sql(role: str, queries: Mapping[str, str]) -> str:
    """SQL for a role that can read every view that uses no private table."""
    grants = ", ".join("SELECT ON {{database}}." + name for name in public_names(queries))
    return _ROLE % {"role": role, "grants": grants}


def public_names(queries: Mapping[str, str]) -> list[str]:
    """The views that use no private table, and what they read, since a view has its reader's privileges."""
    private = set(_PRIVATE_TABLES)
    dependencies = _dependencies(queries)
    for name, used in dependencies.items():
        if private.intersection(used):
            private.add(name)
    return sorted(dependencies.keys() - private)


def _dependencies(queries: Mapping[str, str]) -> dict[str, list[str]]:
    """Each view, and each table that one reads, with what it reads. In topological order."""
    dependencies = {name: re.findall(r"\{\{database}}\.(\w+)", query) for name, query in queries.items()}
    return {name: dependencies.get(name, []) for name in TopologicalSorter(dependencies).static_order()}


def string_literal(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"
