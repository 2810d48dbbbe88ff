"""Writes the column reference in docs/tables.md from a migrated database: `python -m tests.sql.columns`."""

import re
import tempfile
from pathlib import Path

from depthline.config.settings import Settings
from depthline.local.servers import with_clickhouse
from depthline.query import database
from depthline.sinks.migrations import migrate
from depthline.sinks.retention import TABLES

DOCS = Path(__file__).parents[2] / "docs"
PAGE = DOCS / "tables.md"
_MARK = "tests.sql.columns`. -->\n"


def page(client):
    lines = []
    for table in TABLES:
        lines += ["", f"### {table}", "", "| Column | Type | Meaning |", "|---|---|---|"]
        for name, kind, _, _, comment, *_ in client.query(f"DESCRIBE {table}").result_rows:
            assert comment, f"{table}.{name} has no COMMENT"
            lines.append(f"| `{name}` | {_short(kind)} | {comment} |")
    return PAGE.read_text().partition(_MARK)[0] + _MARK + "\n".join(lines) + "\n"


def _short(kind):
    name = re.sub(r"^(LowCardinality\(|Nullable\()*(\w+).*", r"\2", kind, flags=re.DOTALL)
    return f"{name} or NULL" if "Nullable" in kind else name


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, with_clickhouse(Settings(), Path(folder)) as settings:
        migrate(settings.clickhouse)
        with database.connect(settings.clickhouse) as client:
            PAGE.write_text(page(client))
