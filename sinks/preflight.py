"""The sink's part of `depthline check`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from clickhouse_connect.driver import Client
from clickhouse_connect.driver.exceptions import ClickHouseError

from depthline.config.settings import ClickHouseSettings, Settings
from depthline.query import database
from depthline.runtime.errors import DepthlineError

from . import grants, identity, insert_errors, migrations, requirements
from .loader import Loader
from .ownership import Ownership


def checks(settings: Settings) -> dict[str, Callable[[], str]]:
    """Checks by name. Each blocks, and returns what it found or raises DepthlineError or KafkaException."""
    found: dict[str, Callable[[], str]] = {"clickhouse": partial(requirements.check, settings.clickhouse)}
    if settings.clickhouse.url:
        found["inserts"] = partial(_check_inserts, settings.clickhouse)
    if settings.kafka.bootstrap_servers:
        found["topic prefix"] = partial(check_prefix, settings)
    return found


def check_prefix(settings: Settings) -> str:
    """Report who owns the prefix, without claiming it. Raises PrefixTaken where a sink would."""
    if not settings.clickhouse.url:
        return _check_prefix_for_embedded(settings)
    with _connected(settings.clickhouse, "identify the database") as client:
        if not grants.may_read_ledger(client, settings.clickhouse):
            return "not tried, since this user is not a sink's"
        database_id = identity.identify(client, settings.clickhouse.database)
        ownership = Ownership(settings, database_id)
        if ownership.is_ours(owner := ownership.owner()):
            return "it belongs to this database"
        if ownership.claim_to_replace(owner, client if database_id else None):
            return "the next sink takes it over for this database"
        return "the first sink claims it for this database"


def _check_prefix_for_embedded(settings: Settings) -> str:
    """The embedded ClickHouse is not running, so only an owner on another host is known to differ from it."""
    ownership = Ownership(settings, None)
    if not (owner := ownership.owner()):
        return "no database has claimed it"
    if owner.url.startswith("http://127.0.0.1:"):
        return f"it belongs to a local database {owner.database}; a sink refuses to start on any other"
    ownership.claim_to_replace(owner, None)
    return "the next sink takes it over for the embedded ClickHouse"


def _check_inserts(settings: ClickHouseSettings) -> str:
    with _connected(settings, "insert") as client:
        if not grants.may_insert(client, settings):
            return "not tried, since this user is not a sink's"
        if migrations.missing_migrations(client, settings):
            return "not tried until the database is migrated"
        client.database = settings.database
        Loader(client).try_tables()
    return "every ingest table accepts an empty insert"


@contextmanager
def _connected(settings: ClickHouseSettings, doing: str) -> Iterator[Client]:
    with database.connect(settings, use_database=False) as client:
        try:
            yield client
        except ClickHouseError as error:
            remedy = insert_errors.remedy(error) or "this may be temporary"
            raise DepthlineError(f"cannot {doing}: {database.describe(error)}; {remedy}") from None
