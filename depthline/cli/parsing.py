"""An argument parser that drops nothing: argparse would keep only the last value of a repeated option."""

import argparse
from typing import Any

from depthline.runtime.errors import DepthlineError


class Parser(argparse.ArgumentParser):
    """Parses one command line. Its subcommands' parsers are of this class too."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.given: dict[str, object] = {}
        for action in (None, "store"):
            self.register("action", action, _StoreOnce)


class _StoreOnce(argparse.Action):
    def __call__(self, parser: Any, namespace: argparse.Namespace, value: object, flag: Any = None) -> None:
        if flag is None and value is self.default:  # an optional positional that was left out
            return
        if parser.given.setdefault(self.dest, value) != value:
            raise DepthlineError(
                f"{flag or self.metavar} is given twice, with different values: give it once"
            )
        setattr(namespace, self.dest, value)
