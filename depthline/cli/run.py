import argparse
import logging
import math
import shlex
from contextlib import ExitStack, closing
from time import monotonic

from msgspec.structs import asdict, replace

from depthline.config.settings import Settings
from depthline.demo import folder
from depthline.kafka.cluster import Cluster
from depthline.local.feed_locks import FeedLocks
from depthline.local.servers import with_clickhouse, with_kafka
from depthline.local.stages import STAGE_COMMANDS, Stages
from depthline.local.upkeep import Upkeep
from depthline.producers.config import Config
from depthline.runtime.errors import DepthlineError
from depthline.runtime.reload import ConfigWatcher
from depthline.sinks.migrations import migrate

from .options import DEFAULT_DATA, add_server_options, config_path, load_settings
from .stages import require_feeds, stop_on_signal

log = logging.getLogger(__name__)

KEYLESS_FEEDS = {"hl": {"type": "hyperliquid", "symbols": ["BTC", "ETH", "SOL", "HYPE"]}}
"""What runs without a config: a feed that needs no API key."""

_RELOAD_RETRY_SECONDS = 5
"""A rejected config is retried, since a secret's file may be only briefly missing."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_server_options(parser, positional=True)


def run(args: argparse.Namespace) -> int:
    path = config_path(args)
    watcher = ConfigWatcher(path) if path else None
    configured = _load(args)
    folder.require_not_demo(args.data)

    with ExitStack() as stack:
        locks = stack.enter_context(closing(FeedLocks(configured, args.data, path)))
        locks.hold(configured.feeds)
        settings = stack.enter_context(with_clickhouse(configured, args.data))
        migrate(settings.clickhouse)
        settings = stack.enter_context(with_kafka(settings, args.data))
        Cluster(settings).partition_counts()
        upkeep = Upkeep(configured, args.data)
        stop = stop_on_signal()
        stages = stack.enter_context(Stages(settings))
        for command in STAGE_COMMANDS:
            stages.start(command)
        log.info(
            "Running. In another terminal, try `depthline status%s`. Ctrl-C stops.", _server_options(args)
        )
        retry_at = math.inf
        while not stop.wait(0.2):
            upkeep.check()
            stages.require_running()
            if watcher and (watcher.changed() or monotonic() > retry_at):
                is_accepted = _reload(args, configured, locks, stages)
                retry_at = math.inf if is_accepted else monotonic() + _RELOAD_RETRY_SECONDS
        log.info("Storing the last records")
        upkeep.check()
        stages.drain()
    return 0


def _load(args: argparse.Namespace) -> Settings:
    """The config, with its feeds validated. Raises DepthlineError."""
    settings = load_settings(args)
    if not config_path(args):
        settings = replace(settings, feeds=KEYLESS_FEEDS)
    require_feeds(settings)
    Config.of(settings)
    return settings


def _reload(args: argparse.Namespace, at_start: Settings, locks: FeedLocks, stages: Stages) -> bool:
    """Apply the config's feeds. Returns False if the config is rejected."""
    try:
        settings = _load(args)
        locks.hold(settings.feeds)
        stages.set_feeds(settings.feeds)
    except DepthlineError as error:
        log.error("the new config is refused, and the old one stays in force: %s", error)
        locks.hold(stages.settings.feeds)
        return False
    for name, table in asdict(replace(settings, feeds=at_start.feeds)).items():
        if table != getattr(at_start, name):
            log.warning("[%s] has changed, which needs a restart of `depthline run`", name)
    return True


def _server_options(args: argparse.Namespace) -> str:
    config = f" --config {shlex.quote(str(path))}" if (path := config_path(args)) else ""
    return config + ("" if args.data == DEFAULT_DATA else f" --data {shlex.quote(str(args.data))}")
