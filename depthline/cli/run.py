import argparse
import logging
import shlex
from contextlib import ExitStack

from msgspec.structs import replace

from depthline.demo import folder
from depthline.kafka.cluster import Cluster
from depthline.local.servers import with_clickhouse, with_kafka
from depthline.local.stages import STAGE_COMMANDS, Stages
from depthline.producers.registry import feed_settings
from depthline.sinks.migrations import migrate

from .options import DEFAULT_DATA, add_server_options, config_path, load_settings
from .stages import require_feeds, stop_on_signal

log = logging.getLogger(__name__)

KEYLESS_FEEDS = {"hl": {"type": "hyperliquid", "symbols": ["BTC", "ETH", "SOL", "HYPE"]}}
"""What runs without a config: a feed that needs no API key."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_server_options(parser, positional=True)


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args)
    if not config_path(args):
        settings = replace(settings, feeds=KEYLESS_FEEDS)
    require_feeds(settings)
    for name, table in settings.feeds.items():
        feed_settings(name, table)
    folder.require_not_demo(args.data)

    with ExitStack() as stack:
        settings = stack.enter_context(with_clickhouse(settings, args.data))
        migrate(settings.clickhouse)
        settings = stack.enter_context(with_kafka(settings, args.data))
        Cluster(settings).partition_counts()
        stop = stop_on_signal()
        stages = stack.enter_context(Stages(settings))
        for command in STAGE_COMMANDS:
            stages.start(command)
        log.info(
            "Running. In another terminal, try `depthline status%s`. Ctrl-C stops.", _server_options(args)
        )
        while not stop.wait(0.2):
            stages.require_running()
        log.info("Storing the last records")
        stages.drain()
    return 0


def _server_options(args: argparse.Namespace) -> str:
    config = f" --config {shlex.quote(str(path))}" if (path := config_path(args)) else ""
    return config + ("" if args.data == DEFAULT_DATA else f" --data {shlex.quote(str(args.data))}")
