"""Terminal colours and progress indicators.

Indicators go to standard error, and animate only on a terminal.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STATUS_STYLES = {"live": "green", "syncing": "yellow", "crossed": "red", "down": "red"}
"""The terminal colour of each book status."""


@contextmanager
def spinner(description: str, *, announce: bool = True) -> Iterator[None]:
    """For work of unknown length. Shows nothing if `announce` is false."""
    if announce and sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True).status(description):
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
        task = bar.add_task(escape(description), total=total)
        yield lambda done: bar.update(task, completed=done)
