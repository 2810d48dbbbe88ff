"""The GRANT statements of docs/clickhouse.md, on an engine that enforces them."""

import re
import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

from depthline.cli import main
from depthline.config.settings import Settings
from depthline.query import database
from depthline.runtime.errors import DepthlineError
from depthline.sinks import grants, migrations, preflight, retention, views
from depthline.sinks.grants import Use
from depthline.ui.catalog import QueryCatalog
from tests.sql import scenario
from tests.sql.recording import load
from tests.support.engines import engine

pytestmark = pytest.mark.slow

TESTS = Path(__file__).parents[1]
PAGE = (TESTS.parent / "docs" / "clickhouse.md").read_text()
CAPTURE = TESTS / "golden" / "hyperliquid.capture.gz"


def documented(use, *, optional=False):
    """The statements under a use's heading, as users.xml takes them. A comment starts the optional ones."""
    block = re.search(rf"^### {use}\n.*?```sql\n(.*?)```", PAGE, re.M | re.S)[1]
    lines = (block if optional else block.partition("\n--")[0]).splitlines()
    return [re.sub(r" TO \w+|;", "", line) for line in lines if line.startswith("GRANT")]


def without(statements, privilege):
    reduced = [re.sub(rf"{privilege}, |, {privilege}", "", statement) for statement in statements]
    assert reduced != statements
    return reduced


def check(settings):
    """What `depthline check` says of the server. Its other checks of ClickHouse must pass too."""
    return {name: run() for name, run in preflight.checks(Settings(clickhouse=settings)).items()}[
        "clickhouse"
    ]


@pytest.fixture
def command(configure, capsys):
    """Runs a command, and returns its exit status and its lines of error."""

    def run(settings, *arguments):
        code = main([*map(str, arguments), *configure(settings)])
        return code, capsys.readouterr().err.replace("Exporting...\n", "").splitlines()

    return run


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The folder of a database that the migrating user made and loaded."""
    folder = tmp_path_factory.mktemp("migrated")
    with engine(folder, grants=documented(Use.MIGRATE)) as settings:
        assert check(settings).endswith("is not migrated: run `depthline migrate`")
        migrations.migrate(replace(settings, retention_days=dict.fromkeys(retention.TABLES, 7000)))
        migrations.migrate(settings)
        assert "grants for migrate, sink, reader, replay --replace;" in check(settings)
        with database.connect(settings) as client:
            load(client, scenario.other_venue())
    return folder


@pytest.fixture
def migrated(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy", symlinks=True)


def test_the_migrating_user_can_upgrade_the_views(migrated):
    with engine(migrated, grants=documented(Use.MIGRATE)) as settings, database.connect(settings) as client:
        client.command("INSERT INTO _migrations (name, checksum) SELECT 'views', 'older'")
        assert migrations.migrate(settings) == ["views"]


@pytest.mark.parametrize("use", [Use.MIGRATE, Use.REPLACE])
def test_the_optional_grants_are_those_that_check_asks_for(tmp_path, use):
    with engine(tmp_path, grants=documented(use, optional=True)) as settings:
        clustered = replace(settings, cluster="one", reader_role="reader")
        with database.connect(settings, use_database=False) as client:
            assert grants.missing(client, clustered, use) == []


def test_the_sinks_user_loads_every_topic_and_reads_none(migrated, command):
    with engine(migrated, grants=documented(Use.SINK)) as settings, database.connect(settings) as client:
        assert "has the grants for sink;" in check(settings)
        migrations.require_migrated(client, settings)
        load(client, scenario.troubled(), scenario.other_venue())
        code, (line,) = command(settings, "sql", "SELECT * FROM stored_fills")
        assert (code, "ACCESS_DENIED" in line) == (1, True)


@pytest.mark.parametrize("has_role", [False, True], ids=["whole database", "reader_role"])
def test_a_reader_runs_every_command_that_reads(migrated, command, tmp_path, has_role):
    role = [f"GRANT SELECT ON depthline.{name}" for name in views.public_names(migrations.view_queries())]
    book = scenario.other_venue().names
    with engine(migrated, grants=role if has_role else documented(Use.READ)) as settings:
        assert check(settings).endswith("grants for reader; database depthline is migrated")
        QueryCatalog(settings).check()
        for arguments in (
            ["status"],
            ["book", *book.values(), "--at", scenario.at(40)],
            ["export", "tardis", *book.values(), tmp_path, "--to", scenario.at(40)],
            ["export", "parquet", "trades", tmp_path / "trades.parquet"],
        ):
            assert command(settings, *arguments) == (0, [])


def test_the_replaying_user_replaces_history(migrated, command):
    with engine(migrated, grants=documented(Use.REPLACE)) as settings:
        assert "grants for sink, reader, replay --replace;" in check(settings)
        assert command(settings, "replay", CAPTURE)[0] == 0
        assert command(settings, "replay", "--replace", CAPTURE)[0] == 0
    with engine(migrated, grants=without(documented(Use.REPLACE), "ALTER DELETE")) as settings:
        code, lines = command(settings, "replay", "--replace", CAPTURE)
        assert (code, "grant ALTER DELETE ON depthline.stored_" in lines[-1]) == (1, True)


@pytest.mark.parametrize(
    ("privilege", "named"), [("CREATE DATABASE", "CREATE DATABASE"), ("ALTER TABLE", "ALTER COMMENT COLUMN")]
)
def test_check_and_migrate_name_a_missing_grant(tmp_path, command, privilege, named):
    with engine(tmp_path, grants=without(documented(Use.MIGRATE), privilege)) as settings:
        with pytest.raises(DepthlineError, match=f"lacks grants for `migrate`: {named} ON depthline"):
            check(settings)
        code, (line,) = command(settings, "migrate", "--wait", 600)
        assert (code, f"have the grant {named}" in line) == (1, True)


@pytest.mark.parametrize(
    ("held", "complaint"),
    [
        (
            without(documented(Use.SINK), "SELECT"),
            "`sink`: SELECT ON depthline.ingest_book_diffs_v1, .* more",
        ),
        (
            [*documented(Use.READ), "GRANT INSERT ON depthline.ingest_trades_v1"],
            "`sink`: INSERT ON depthline.ingest_book_diffs_v1",
        ),
        (["GRANT SELECT ON depthline.trades"], "`reader`: SELECT ON depthline."),
    ],
)
def test_check_names_what_a_user_of_a_migrated_database_lacks(migrated, held, complaint):
    with engine(migrated, grants=held) as settings, pytest.raises(DepthlineError, match=complaint):
        check(settings)
