import argparse
import base64
import json
from typing import Any

from depthline.client import messages

from .options import add_server_options, open_kafka


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "topic", metavar="TOPIC", help="the topic's name without the prefix, such as trades or raw.hl"
    )
    parser.add_argument("--feed", metavar="NAME", help="only this feed")
    parser.add_argument("--symbol", action="append", metavar="NAME", help="only this symbol; may be repeated")
    parser.add_argument(
        "--since", metavar="TIME", help="start at messages written at this time, such as '5m ago'"
    )
    parser.add_argument(
        "--no-follow", action="store_true", help="stop at the end; without --since, print the whole topic"
    )
    add_server_options(parser)


def run(args: argparse.Namespace) -> int:
    with (
        open_kafka(args) as settings,
        messages(
            settings.kafka,
            args.topic,
            feed=args.feed,
            symbols=args.symbol,
            since=args.since,
            follow=not args.no_follow,
        ) as subscription,
    ):
        for message in subscription:
            print(_to_json(message), flush=not args.no_follow)
    return 0


def _to_json(message: dict[str, Any]) -> str:
    """Decimals become strings, so that no JSON reader rounds them. A payload is encoded as in a capture."""
    if (payload := message.pop("payload", None)) is not None:
        try:
            message["text"] = payload.decode()
        except UnicodeDecodeError:
            message["base64"] = base64.b64encode(payload).decode()
    return json.dumps(message, default="{:f}".format, separators=(",", ":"))
