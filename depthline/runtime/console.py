"""Terminal colours, progress indicators, and text that is safe to show.

Indicators go to standard error, and animate only on a terminal.
"""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STATUS_STYLES = {"live": "green", "syncing": "yellow", "crossed": "red", "down": "red"}
"""The terminal colour of each book status."""

# Control characters, line separators, overrides of the text's direction, and bytes that were not UTF-8.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, keep: str = "") -> str:
    """`text`, with each character that a terminal would act on written as an escape, but those in `keep`."""
    return _UNPRINTABLE.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text)


def discard_output() -> None:
    """For when standard output's reader has gone, as with `| head`."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def say(line: str) -> None:
    """Prints a line about work in progress, which must go on even if the reader has gone."""
    try:
        print(printable(line), flush=True)
    except BrokenPipeError:
        discard_output()


@contextmanager
def spinner(description: str, *, announce: bool = True) -> Iterator[None]:
    """For work of unknown length. Shows nothing if `announce` is false."""
    description = printable(description)
    if announce and sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status(Text(description)):
            yield
    else:
        if announce:
            print(f"{description}...", file=sys.stderr, flush=True)
        yield


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """For work of known length. Yields a function that takes how much of `total` is done."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(printable(description)), total=total)
        yield lambda done: bar.update(task, completed=done)
