import argparse
import time

from depthline.local.imports import backfill
from depthline.local.imports.backfill_plan import Plan
from depthline.local.servers import CLICKHOUSE_FOLDER, with_clickhouse
from depthline.producers.importers.archive_layout import DAY, HOUR, KINDS, PUBLIC_COPY, Archive, Kind
from depthline.producers.importers.files import locate
from depthline.records import times
from depthline.runtime.console import spinner
from depthline.runtime.errors import DepthlineError, suggestion

from .import_ import read_request
from .options import add_server_options, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--symbols", required=True, metavar="A,B", help="Hyperliquid's symbols, such as BTC,ETH"
    )
    parser.add_argument(
        "--from", dest="start", required=True, metavar="TIME", help="start of the range, such as 2026-05-05"
    )
    parser.add_argument(
        "--to", dest="end", default="now", metavar="TIME", help="end of the range, exclusive (default: now)"
    )
    parser.add_argument(
        "--feed",
        default="hl",
        metavar="NAME",
        help="the feed name to store the rows under (default: hl, as in `depthline run`)",
    )
    parser.add_argument(
        "--skip", default="", metavar="A,B", help="data to skip: any of books, trades, statistics"
    )
    parser.add_argument(
        "--archive",
        default=PUBLIC_COPY,
        metavar="PATH",
        help="another copy of the archive: a folder or an s3:// prefix (default: the public one)",
    )
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="only report what would be downloaded, and what the archive lacks",
    )
    parser.add_argument("--again", action="store_true", help="also download files that are already imported")
    parser.add_argument(
        "--replace", action="store_true", help="replace a book's stored history where the archive overlaps it"
    )
    add_server_options(parser)


def run(args: argparse.Namespace) -> int:
    request, settings = read_request(args), load_settings(args)
    kinds, hours, archive = _kinds(args.skip), _whole_hours(args.start, args.end), locate(args.archive)
    with spinner(f"Listing {archive.name}"):
        plan = Plan(Archive(archive), request, kinds, *hours)
    is_new = not (settings.clickhouse.url or (args.data / CLICKHOUSE_FOLDER).is_dir())
    if args.dry_run and (is_new or args.again):
        backfill.preview(plan, request.feed, None)
        return 0
    with with_clickhouse(settings, args.data) as settings:
        if args.dry_run:
            backfill.preview(plan, request.feed, settings.clickhouse)
        else:
            backfill.run(archive, plan, request, settings.clickhouse, replace=args.replace, again=args.again)
    return 0


def _kinds(skip: str) -> list[Kind]:
    skipped, names = set(skip.replace(",", " ").split()), [kind.name for kind in KINDS]
    for name in sorted(skipped.difference(names)):
        raise DepthlineError(f"--skip {name}: there is no such kind. {suggestion(name, names)}")
    if not (kinds := [kind for kind in KINDS if kind.name not in skipped]):
        raise DepthlineError(f"--skip {skip} leaves nothing to download")
    return kinds


def _whole_hours(start_text: str, end_text: str) -> tuple[int, int]:
    now = time.time_ns()
    start, end = times.parse(start_text, now), times.parse(end_text, now)
    if start >= end:
        problem = f"--from {start_text} is not before --to {end_text}, which is exclusive"
        is_one_day = start == end and not start % DAY
        hint = f": for that day, give --to {times.format_iso(end + DAY)[:10]}" if is_one_day else ""
        raise DepthlineError(problem + hint)
    return start - start % HOUR, end + -end % HOUR
