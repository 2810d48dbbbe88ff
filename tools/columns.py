"""Writes the column reference in docs/tables.md from a migrated database: `make columns`."""

import re
import tempfile
from pathlib import Path

from depthline.config.settings import Settings
from depthline.local.servers import with_clickhouse
from depthline.query import database
from depthline.sinks.migrations import migrate
from depthline.sinks.retention import TABLES

PAGE = Path(__file__).parents[1] / "docs" / "tables.md"
_MARK = "<!-- From here on, this page is written by `make columns`. -->\n"


def page(client):
    lines = []
    for table in TABLES:
        lines += ["", f"### {table}", "", "| Column | Type | Meaning |", "|---|---|---|"]
        for name, kind, _, _, comment, *_ in client.query(f"DESCRIBE {table}").result_rows:
            assert comment, f"{table}.{name} has no COMMENT"
            lines.append(f"| `{name}` | {_short_type(kind)} | {comment} |")
    return PAGE.read_text().partition(_MARK)[0] + _MARK + "\n".join(lines) + "\n"


def _short_type(kind):
    name = re.sub(r"^(LowCardinality\(|Nullable\()*(\w+).*", r"\2", kind, flags=re.DOTALL)
    return f"{name} or NULL" if "Nullable" in kind else name


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, with_clickhouse(Settings(), Path(folder)) as settings:
        migrate(settings.clickhouse)
        with database.connect(settings.clickhouse) as client:
            PAGE.write_text(page(client))
