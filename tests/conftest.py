"""Real servers: one broker and one ClickHouse for the whole run, and names of its own for each test."""

import logging
import os
import signal
import uuid
from contextlib import ExitStack
from urllib.parse import unquote, urlsplit

import pytest
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis_settings
from msgspec.structs import replace

from depthline.config.secrets import Secret
from depthline.config.settings import ClickHouseSettings, KafkaSettings, Settings
from depthline.local.broker import Broker
from depthline.local.servers import with_clickhouse
from depthline.query import database
from depthline.sinks.migrations import migrate

pytest_plugins = ["tests.support.pipelines", "tests.support.s3", "tests.support.stored"]

hypothesis_settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
hypothesis_settings.load_profile("seeded")

# A shell's background job ignores SIGINT, and the commands that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def unique(prefix):
    return f"{prefix}{uuid.uuid4().hex[:10]}"


@pytest.fixture(autouse=True)
def _own_log_handlers():
    """A command that runs in this process logs to the test's captured stream, which is closed afterwards."""
    earlier = [*logging.root.handlers]
    yield
    for handler in [*logging.root.handlers]:
        if type(handler) is logging.StreamHandler and handler not in earlier:
            logging.root.removeHandler(handler)


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("kafka"))
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def settings(broker):
    """Settings for the real broker, with a topic prefix that no other test has."""
    return Settings(
        kafka=KafkaSettings(bootstrap_servers=broker.address, topic_prefix=unique("t") + ".", partitions=2)
    )


@pytest.fixture(scope="session")
def clickhouse_server(tmp_path_factory):
    """The server at DEPTHLINE_TEST_CLICKHOUSE_URL if that is set, or else the embedded ClickHouse."""
    if url := os.environ.get("DEPTHLINE_TEST_CLICKHOUSE_URL"):
        parts = urlsplit(url)
        yield ClickHouseSettings(
            url=f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}",
            username=unquote(parts.username or "default"),
            password=Secret(unquote(parts.password or "")),
        )
    else:
        with with_clickhouse(Settings(), tmp_path_factory.mktemp("data")) as local:
            yield local.clickhouse


@pytest.fixture(scope="session")
def new_database(clickhouse_server):
    """Makes migrated, empty databases, for fixtures of any scope. Each call returns one's settings."""

    def drop(name):
        with database.connect(clickhouse_server, use_database=False) as client:
            client.command(f"DROP DATABASE IF EXISTS {name}")

    def create():
        own = replace(clickhouse_server, database=unique("test_"))
        cleanup.callback(drop, own.database)
        migrate(own)
        return own

    with ExitStack() as cleanup:
        yield create


@pytest.fixture
def clickhouse(new_database):
    """Settings for a migrated, empty database."""
    return new_database()


@pytest.fixture
def db(clickhouse):
    """A client on that database."""
    with database.connect(clickhouse) as client:
        yield client
