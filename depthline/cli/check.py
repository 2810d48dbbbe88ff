import argparse
from functools import partial

from confluent_kafka import KafkaException

from depthline.config.secrets import redact
from depthline.kafka import errors
from depthline.kafka import preflight as kafka_preflight
from depthline.producers import stage
from depthline.runtime.console import printable
from depthline.runtime.errors import DepthlineError
from depthline.sinks import preflight as sink_preflight

from .options import add_server_options, config_path, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_server_options(parser, positional=True)
    parser.add_argument("--no-feeds", action="store_true", help="skip the checks of feeds and their secrets")


def run(args: argparse.Namespace) -> int:
    if not config_path(args):
        raise DepthlineError("give the config to check: depthline check CONFIG")
    settings = load_settings(args)
    checks = kafka_preflight.checks(settings) | sink_preflight.checks(settings)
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
            cause = errors.describe(error).removeprefix(f"{name}: ")
            print(printable(redact(f"FAIL  {name}: {cause}")), flush=True)
    return 1 if failures else 0
