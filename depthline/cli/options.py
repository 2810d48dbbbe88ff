"""Options that commands share, and connections to the servers that they select."""

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from depthline.config import parser
from depthline.config.settings import ClickHouseSettings, Settings
from depthline.local.servers import CLICKHOUSE_FOLDER, KAFKA_FOLDER, with_clickhouse, with_kafka
from depthline.runtime.errors import DepthlineError

if TYPE_CHECKING:
    from clickhouse_connect.driver import Client

DEFAULT_DATA = Path("depthline-data")


def add_server_options(parser: argparse.ArgumentParser, *, positional: bool = False) -> None:
    """Add `--config` and `--data`: the servers are those in the config, or else local ones in the folder."""
    config = Path(name) if (name := os.environ.get("DEPTHLINE_CONFIG")) else None
    if positional:
        parser.add_argument(
            "config", nargs="?", type=Path, default=config, metavar="CONFIG", help="the same as --config"
        )
    parser.add_argument(
        "--config",
        type=Path,
        default=config,
        metavar="FILE",
        help="a TOML config (default: $DEPTHLINE_CONFIG)",
    )
    parser.add_argument(
        "--data",
        type=Path,
        default=DEFAULT_DATA,
        metavar="DIR",
        help="the folder for a local Kafka and ClickHouse, if the config names none (default: %(default)s)",
    )


def config_path(args: argparse.Namespace) -> Path | None:
    path: Path | None = args.config
    return path


def load_settings(args: argparse.Namespace) -> Settings:
    return parser.load(config_path(args))


@contextmanager
def clickhouse_settings(args: argparse.Namespace) -> Iterator[ClickHouseSettings]:
    """Settings that name a ClickHouse, for a command that reads stored data."""
    settings = load_settings(args)
    if not settings.clickhouse.url:
        require_data(args.data, CLICKHOUSE_FOLDER)
    with with_clickhouse(settings, args.data) as settings:
        yield settings.clickhouse


@contextmanager
def open_clickhouse(args: argparse.Namespace) -> Iterator["Client"]:
    """A client for a command that reads stored data. ClickHouseError becomes DepthlineError."""
    from depthline.query import database

    with (
        clickhouse_settings(args) as settings,
        database.connect(settings) as client,
        database.described_errors(),
    ):
        yield client


@contextmanager
def open_kafka(args: argparse.Namespace) -> Iterator[Settings]:
    """Settings that name a running broker, for a command that reads topics.

    KafkaException becomes DepthlineError.
    """
    from confluent_kafka import KafkaException

    from depthline.kafka import errors

    settings = load_settings(args)
    if not settings.kafka.bootstrap_servers:
        require_data(args.data, KAFKA_FOLDER)
    with with_kafka(settings, args.data) as settings:
        try:
            yield settings
        except KafkaException as error:
            raise DepthlineError(f"Kafka: {errors.describe(error)}") from None


def require_data(data: Path, server: str) -> None:
    """Raise unless the folder has this server's data: starting an empty server would hide a mistyped path."""
    if not (data / server).is_dir():
        demo = data / "demo"
        hint = (
            f"for the demo's data, give --data {demo}"
            if (demo / server).is_dir()
            else "give --data DIR or --config FILE"
        )
        raise DepthlineError(f"{data} holds no {server} data: {hint}")
