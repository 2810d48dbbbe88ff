import argparse
import logging
import time

from depthline.local.servers import with_clickhouse
from depthline.query.database import Unavailable
from depthline.sinks.migrations import migrate

from .options import add_server_options, load_settings

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_server_options(parser, positional=True)
    parser.add_argument(
        "--wait",
        type=float,
        default=0,
        metavar="SECONDS",
        help="how long to retry while ClickHouse or its Keeper is unavailable (default: 0)",
    )


def run(args: argparse.Namespace) -> int:
    deadline = time.monotonic() + args.wait
    with with_clickhouse(load_settings(args), args.data) as settings:
        while True:
            try:
                steps = migrate(settings.clickhouse)
            except Unavailable as error:
                if time.monotonic() > deadline:
                    raise
                log.warning("%s; trying again", error)
                time.sleep(1)
            else:
                print(f"Applied {', '.join(steps)}." if steps else "The database is up to date.")
                return 0
