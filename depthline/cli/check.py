import argparse
from collections.abc import Callable
from functools import partial

from confluent_kafka import KafkaException

from depthline.config.secrets import redact
from depthline.config.settings import Settings
from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.framing import framing_for
from depthline.producers import stage
from depthline.query import database
from depthline.runtime.console import printable
from depthline.runtime.errors import DepthlineError
from depthline.sinks import migrations

from .options import add_server_options, config_path, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_server_options(parser, positional=True)
    parser.add_argument("--no-feeds", action="store_true", help="leave out the venues and their secrets")


def run(args: argparse.Namespace) -> int:
    if not config_path(args):
        raise DepthlineError("give the config to check: depthline check CONFIG")
    settings = load_settings(args)
    checks: dict[str, Callable[[], str]] = {
        "kafka": partial(_check_kafka, settings),
        "clickhouse": partial(_check_clickhouse, settings),
    }
    if settings.kafka.schema_registry_url:
        checks["schema registry"] = partial(_check_registry, settings)
    if not args.no_feeds:
        checks |= {
            f"feed {name}": partial(stage.check, name, table) for name, table in settings.feeds.items()
        }
    failures = 0
    for name, check in checks.items():
        try:
            print(printable(f"ok    {name}: {check()}"), flush=True)
        except (DepthlineError, KafkaException) as error:
            failures += 1
            cause = clients.describe(error.args[0]) if isinstance(error, KafkaException) else str(error)
            print(printable(redact(f"FAIL  {name}: {cause.removeprefix(f'{name}: ')}")), flush=True)
    return 1 if failures else 0


def _check_kafka(settings: Settings) -> str:
    if not settings.kafka.bootstrap_servers:
        return "none is named, so a local broker will be started"
    cluster = Cluster(settings)
    existing = [topic for topic in topics.OUTPUTS if topic in cluster.partition_counts()]
    cluster.ensure_topics(existing)  # creates nothing, and raises if a partition count has changed
    return f"{settings.kafka.bootstrap_servers}, with {len(existing)} of {len(topics.OUTPUTS)} output topics"


def _check_clickhouse(settings: Settings) -> str:
    if not settings.clickhouse.url:
        return "none is named, so the embedded ClickHouse will be used"
    with database.connect(settings.clickhouse, use_database=False) as client:
        try:
            migrations.require_migrated(client, settings.clickhouse)
        except database.Unavailable as error:
            return f"version {client.server_version}; {error}"
        return f"version {client.server_version}; database {settings.clickhouse.database} is migrated"


def _check_registry(settings: Settings) -> str:
    framing_for(settings.kafka).header(topics.BOOK_STATUS)
    return "it accepts our schemas"
