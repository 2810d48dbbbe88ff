import hashlib
import json
import os
import re
from pathlib import Path

import pytest
from clickhouse_connect.driver.exceptions import DatabaseError
from msgspec.structs import replace

from depthline.cli import main
from depthline.config.secrets import Secret
from depthline.config.settings import ClickHouseSettings
from depthline.local.processes import free_ports
from depthline.query import database
from depthline.runtime.errors import DepthlineError
from depthline.sinks import migrations, retention
from depthline.sinks.migrations import migrate, plan
from tests.conftest import unique
from tests.sql.recording import load_topic
from tests.sql.results import ask
from tests.support.waiting import until

DAY = 86_400 * 10**9
RELEASED = Path(__file__).parent / "released_migrations.json"
SCHEMA = """
SELECT name, replaceAll(create_table_query, currentDatabase(), '') AS sql
FROM system.tables WHERE database = currentDatabase() ORDER BY name
"""


def test_a_numbered_migration_never_changes():
    """Databases that have run one will not run it again. Add another, and add its checksum to the fixture."""
    found = {
        f"{name}.sql": hashlib.sha256(sql.encode()).hexdigest()
        for name, sql in migrations.numbered_sql().items()
    }
    assert found == json.loads(RELEASED.read_text())


def test_an_interrupted_migration_is_finished_by_the_next(
    stored, stored_settings, configure, capsys, monkeypatch
):
    settings = replace(stored_settings, database=unique("test_"))
    run = migrations._run

    def run_half(client, statements):
        cut = len(statements) // 2 if stop in "".join(statements) else None
        run(client, statements[:cut])
        if cut:
            raise KeyboardInterrupt

    try:
        with monkeypatch.context() as patch:
            patch.setattr(migrations, "_run", run_half)
            for stop in ("CREATE DATABASE", "stored_trades", "ingest_", "OR REPLACE VIEW", "COMMENT COLUMN"):  # noqa: B007
                assert main(["migrate", *configure(settings)]) == 130
        assert main(["migrate", *configure(settings)]) == main(["migrate", *configure(settings)]) == 0
        assert capsys.readouterr().out == "Applied views.\nThe database is up to date.\n"
        with database.connect(settings) as client:
            assert ask(client, SCHEMA) == ask(stored, SCHEMA)
    finally:
        stored.command(f"DROP DATABASE IF EXISTS {settings.database}")


def test_changed_views_are_replaced_but_a_later_releases_database_is_left_alone(db, clickhouse):
    record = "INSERT INTO _migrations (name, checksum) SELECT {name:String}, 'other'"
    db.command("CREATE OR REPLACE VIEW trades AS SELECT 'old' AS price")
    db.command(record, {"name": "views"})
    assert migrate(clickhouse) == ["views"]
    assert ask(db, "SELECT price FROM trades") == []

    db.command(record, {"name": "views"})
    db.command(record, {"name": "9999_future"})
    with pytest.raises(DepthlineError, match="9999_future from a later release"):
        migrate(clickhouse)


def test_migrate_waits_for_a_server_as_long_as_it_is_told(configure, capsys):
    nobody = ClickHouseSettings(url=f"http://127.0.0.1:{free_ports(1)[0]}")
    assert main(["migrate", "--wait", "0.5", *configure(nobody)]) == 1
    assert capsys.readouterr().err.splitlines()[-1].startswith("depthline: cannot reach ClickHouse")


def test_retention_drops_whole_days_and_can_be_taken_back(db, clickhouse):
    def ages():
        return [row["size"] for row in ask(db, "SELECT size FROM trades ORDER BY size")]

    def store(*days):
        trade = {"feed": "f", "venue": "v", "symbol": "s", "run": 1, "seq": 1, "side": "buy", "price": 1}
        times = {age: today - age * DAY for age in days}
        load_topic(
            db, "trades", [trade | {"ts_recv": ts, "ts_event": ts, "size": age} for age, ts in times.items()]
        )

    # Days 2 and 4 are kept and dropped on either side of a midnight that falls during the test.
    today = int(db.command("SELECT toUnixTimestamp(toStartOfDay(now('UTC')))")) * 10**9
    store(0, 2, 4, 30)
    keeping = replace(clickhouse, retention_days=dict.fromkeys(retention.TABLES, 3))
    assert migrate(keeping) == [f"retention of {table}" for table in retention.TABLES]
    until(lambda: ages() == [0, 2])
    assert migrate(keeping) == []

    assert len(migrate(replace(clickhouse, retention_days={"fills": 3}))) == len(retention.TABLES) - 1
    store(40)
    db.command("OPTIMIZE TABLE stored_trades FINAL")
    assert ages() == [0, 2, 40]
    assert [row["name"] for row in ask(db, SCHEMA) if " TTL " in row["sql"]] == ["stored_fills"]


@pytest.mark.parametrize(
    ("days", "words"),
    [({"order-diffs": 7}, "Did you mean order_diffs"), ({"trades": 36_500}, "over the limit of 7300")],
)
def test_a_wrong_retention_is_refused(stored_settings, days, words):
    with pytest.raises(DepthlineError, match=words):
        migrate(replace(stored_settings, retention_days=days))


def test_clickhouse_parses_all_that_a_cluster_would_run(stored):
    steps = plan(ClickHouseSettings(cluster="{cluster}", reader_role="reader"))
    for statement in (statement for step in steps for statement in step.statements):
        parsed = stored.query(f"SELECT formatQuerySingleLine(unhex('{statement.encode().hex()}'))").first_row[
            0
        ]
        assert re.search(r"ON CLUSTER .\{cluster}", parsed)
        assert "= ReplacingMergeTree" not in parsed


def test_the_readers_role_has_every_public_view_and_nothing_private(stored):
    grant = plan(ClickHouseSettings(reader_role="reader"))[-1].statements[-1]
    granted = set(re.findall(r"SELECT ON depthline\.(\w+)", grant))
    readable = {
        row["name"] for row in ask(stored, SCHEMA) if not re.match("ingest_|store_|_migrations", row["name"])
    }
    assert readable - granted == {
        "_backfilled",
        "fills",
        "stored_fills",
        "fill_markouts",
        "account_orders",
        "positions",
        "_own_orders",
        "_account_outages",
        "dead_letters",
        "stored_dead_letters",
    }
    assert granted <= readable


@pytest.mark.skipif(
    not os.environ.get("DEPTHLINE_TEST_CLICKHOUSE_URL"),
    reason="the embedded ClickHouse has no roles: set DEPTHLINE_TEST_CLICKHOUSE_URL",
)
def test_a_reader_on_a_real_server(stored, stored_settings):
    role, user, password = unique("role_"), unique("user_"), unique("Pw1!")
    try:
        migrate(replace(stored_settings, reader_role=role))
        stored.command(f"CREATE USER {user} IDENTIFIED BY '{password}' DEFAULT ROLE {role}")
        with database.connect(replace(stored_settings, username=user, password=Secret(password))) as reader:
            assert ask(reader, "SELECT * FROM book_at(feed = 'hl', symbol = 'BTC', ts = '2026-05-06')")
            for statement in ("SELECT * FROM fills", "SELECT * FROM stored_fills", "TRUNCATE stored_trades"):
                with pytest.raises(DatabaseError, match="ACCESS_DENIED"):
                    reader.command(statement)
    finally:
        stored.command(f"DROP USER IF EXISTS {user}")
        stored.command(f"DROP ROLE IF EXISTS {role}")


@pytest.mark.skipif(
    not os.environ.get("DEPTHLINE_TEST_CLICKHOUSE_URL"),
    reason="the embedded ClickHouse has no clusters: set DEPTHLINE_TEST_CLICKHOUSE_URL",
)
def test_a_cluster_on_a_real_server(stored, stored_settings):
    has_keeper = stored.command("EXISTS TABLE system.zookeeper")
    if not has_keeper or not (clusters := ask(stored, "SELECT cluster FROM system.clusters WHERE is_local")):
        pytest.skip("the server is in no cluster")
    settings = replace(stored_settings, database=unique("test_"), cluster=clusters[0]["cluster"])
    try:
        migrate(replace(settings, retention_days={"trades": 3}))
        with database.connect(settings) as client:
            assert "ReplicatedReplacingMergeTree" in str(client.command("SHOW CREATE TABLE stored_trades"))
    finally:
        stored.command(f"DROP DATABASE IF EXISTS {settings.database} ON CLUSTER '{settings.cluster}' SYNC")
