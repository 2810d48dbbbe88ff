"""A database that holds the SQL tests' scenario, and commands that read it."""

import pytest

from depthline import connect
from depthline.cli import main
from depthline.config.settings import Settings
from depthline.query import database
from depthline.sinks.retention import TABLES
from tests.sql import scenario
from tests.sql.recording import load, load_topic
from tests.support.commands import write_config


@pytest.fixture(scope="session")
def stored_settings(new_database):
    """A database that holds the scenario twice over, unmerged. A test may add feeds, in the year 2025."""
    settings = new_database()
    books = scenario.troubled(), scenario.second_feed(), scenario.other_venue()
    with database.connect(settings) as client:
        for table in TABLES:
            client.command(f"SYSTEM STOP MERGES stored_{table}")
        load(client, *books)
        load(client, *books)
        resent = [trade | {"ts_recv": trade["ts_recv"] + 10**9} for trade in books[0].messages["trades"][::3]]
        load_topic(client, "trades", resent)
        load_topic(client, "leg-arrivals", scenario.leg_arrivals())
    return settings


@pytest.fixture(scope="session")
def stored(stored_settings):
    with database.connect(stored_settings) as client:
        yield client


@pytest.fixture
def book():
    return scenario.troubled()


@pytest.fixture
def configure(tmp_path):
    """Gives the arguments that point a command at a database."""
    return lambda clickhouse: [
        "--config",
        str(write_config(tmp_path / "depthline.toml", Settings(clickhouse=clickhouse))),
    ]


@pytest.fixture
def api(stored_settings, configure):
    with connect(configure(stored_settings)[1]) as db:
        yield db


@pytest.fixture
def depthline(stored_settings, configure, capsys):
    """Runs a command on the scenario's database, and returns its output."""

    def run(*arguments):
        code = main([*map(str, arguments), *configure(stored_settings)])
        output = capsys.readouterr()
        assert code == 0, output.err
        return output.out

    return run


@pytest.fixture
def refusal(stored_settings, configure, capsys):
    """Runs one that must fail, and returns its one-line error."""

    def run(*arguments):
        assert main([*map(str, arguments), *configure(stored_settings)]) == 1
        (line,) = capsys.readouterr().err.replace("Exporting...\n", "").splitlines()
        return line

    return run
