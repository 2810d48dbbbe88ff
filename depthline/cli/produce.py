import argparse
from functools import partial

from depthline.config.settings import Settings
from depthline.producers import stage
from depthline.runtime.reload import ConfigWatcher

from . import stages
from .options import config_path, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    stages.add_arguments(parser)
    parser.add_argument(
        "--feed", action="append", default=[], metavar="NAME", help="run only this feed; may be repeated"
    )
    parser.add_argument(
        "--leg",
        action="append",
        default=[],
        metavar="NAME",
        help="run only this leg of a merged feed; may be repeated",
    )


def run(args: argparse.Namespace) -> int:
    watcher = ConfigWatcher(path) if (path := config_path(args)) else None
    settings = _load(args)
    source = stage.ConfigSource(watcher.changed, partial(_load, args), settings.kafka) if watcher else None
    return stages.run_stage(args, settings, partial(stage.run, source=source, legs=args.leg, feeds=args.feed))


def _load(args: argparse.Namespace) -> Settings:
    """The settings, whose chosen feeds are validated. Raises DepthlineError."""
    settings = load_settings(args)
    stages.require_feeds(settings)
    stage.Config.of(settings, args.leg, args.feed)
    return settings
