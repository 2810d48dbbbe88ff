import argparse

from msgspec.structs import replace

from depthline.producers import stage
from depthline.producers.registry import feed_settings
from depthline.runtime.errors import DepthlineError, suggestion

from . import stages
from .options import load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    stages.add_arguments(parser)
    parser.add_argument("--feed", action="append", metavar="NAME", help="run only this feed; may be repeated")


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args)
    stages.require_feeds(settings)
    for name in args.feed or settings.feeds:
        if name not in settings.feeds:
            raise DepthlineError(f"the config has no feed {name}. {suggestion(name, settings.feeds)}")
        feed_settings(name, settings.feeds[name])
    feeds = {name: settings.feeds[name] for name in args.feed or settings.feeds}
    return stages.run_stage(args, replace(settings, feeds=feeds), stage.run)
