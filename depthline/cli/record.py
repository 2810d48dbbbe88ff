import argparse
from itertools import chain
from pathlib import Path

from depthline.local.recorder import read_range
from depthline.records import capture, times
from depthline.runtime.console import printable, spinner
from depthline.runtime.errors import DepthlineError

from .options import add_server_options, open_kafka


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="the file to write: .jsonl, .jsonl.gz or .jsonl.zst"
    )
    parser.add_argument("--feed", required=True, metavar="NAME", help="the feed to record")
    parser.add_argument(
        "--from",
        dest="first",
        metavar="TIME",
        help="start of the range, such as 2026-05-05T17:00Z or '1h ago' (default: the oldest record)",
    )
    parser.add_argument(
        "--to",
        dest="last",
        metavar="TIME",
        help="end of the range, inclusive (default: the end of the topic)",
    )
    parser.add_argument(
        "--private", action="store_true", help="include the feed's private topic, with your account's events"
    )
    add_server_options(parser)


def run(args: argparse.Namespace) -> int:
    first = times.parse(args.first) if args.first else 0
    last = times.parse(args.last) if args.last else 2**63
    if first > last:
        raise DepthlineError("--from is after --to")
    count = 0
    with open_kafka(args) as settings, spinner(f"Recording {args.feed}"):
        lines = read_range(settings, args.feed, first, last, private=args.private)
        if not (first_line := next(lines, None)):
            raise DepthlineError(f"feed {args.feed} has no records in that range")
        with capture.open_writer(args.file) as write:
            for line in chain([first_line], lines):
                write(*line)
                count += 1
    start = times.format_iso(first_line.record.ts_recv)
    print(printable(f"Wrote {count:,} records to {args.file}, from {start}."))
    return 0
