import argparse
import logging

from depthline.demo import folder
from depthline.ui.catalog import QueryCatalog, QueryFailed
from depthline.ui.server import serving

from .options import add_server_options, clickhouse_settings, load_settings
from .stages import stop_on_signal

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_server_options(parser)
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        help="the address to listen on. The page has no login (default: %(default)s)",
    )
    parser.add_argument(
        "--port",
        type=int,
        default=8080,
        metavar="N",
        help="the port to listen on; 0 picks a free one (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    is_demo = not load_settings(args).clickhouse.url and folder.is_demo(args.data)
    with clickhouse_settings(args) as settings:
        catalog = QueryCatalog(settings)
        with serving(catalog, args.host, args.port, folder.PAGE_LABEL if is_demo else "") as url:
            is_ready = _is_ready(catalog)
            stop = stop_on_signal()
            print(f"The page is at {url} (Ctrl-C stops it)", flush=True)
            while not is_ready and not stop.wait(1):
                is_ready = _is_ready(catalog)
            stop.wait()
    return 0


def _is_ready(catalog: QueryCatalog) -> bool:
    """Raises DepthlineError for an error that retrying cannot fix, such as a wrong password."""
    try:
        catalog.check()
    except QueryFailed as error:
        log.warning("%s; the page is not ready", error)
        return False
    return True
