"""The demo: the whole pipeline on simulated venues with faults, verified against their truth."""

import shlex
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from random import Random

from clickhouse_connect.driver import Client

from depthline.config.settings import Settings
from depthline.kafka import topics
from depthline.local.servers import with_clickhouse, with_kafka
from depthline.local.stages import STAGE_COMMANDS, Stages
from depthline.query import database
from depthline.runtime.console import spinner
from depthline.runtime.errors import DepthlineError
from depthline.simulator import Venues
from depthline.sinks.migrations import migrate
from depthline.ui.server import serving

from . import audit, folder, trade_audit
from .screen import Screen

_MERGED = "merged"
_FIRST_FAULT_SECONDS = 2
_FAULT_INTERVAL_SECONDS = 6
_TIMEOUT_SECONDS = 120
_EXAMPLE_QUERY = (
    "SELECT feed, symbol, status, reason, ts_recv FROM book_status ORDER BY ts_recv DESC LIMIT 20"
)


def run(seconds: float, data: Path) -> bool:
    """Run the demo, and return whether ClickHouse matched.

    Ctrl-C while the market runs skips to the comparison.
    """
    folder.prepare(data)
    with ExitStack() as stack:
        venues = stack.enter_context(Venues(paused=True).in_thread())
        merged = venues.merged_table()
        tables = venues.feed_tables() | {_MERGED: merged}
        feeds = {name: trade_audit.with_fills(table) for name, table in tables.items()}
        settings = stack.enter_context(with_clickhouse(Settings(feeds=feeds), data))
        settings = stack.enter_context(with_kafka(settings, data))
        migrate(settings.clickhouse)
        client = stack.enter_context(database.connect(settings.clickhouse))
        stages = stack.enter_context(Stages(settings, data / "logs"))
        screen = Screen(client)

        count = sum(len(table["symbols"]) for table in settings.feeds.values())
        has_every_leg = partial(screen.are_legs_live, len(merged["legs"]) * len(merged["symbols"]))
        with spinner(f"Connecting {len(settings.feeds)} feeds to their simulated venues"):
            for command in STAGE_COMMANDS:
                stages.start(command)
            venues.resume()
            if not _wait_until(lambda: screen.count_live_books() == count and has_every_leg(), stages):
                raise DepthlineError(
                    f"the books did not all go live; the stages' logs are in {data / 'logs'}"
                )
        screen.refresh(quietly=True)
        url = stack.enter_context(serving(client, label=folder.PAGE_LABEL))
        screen.console.print(f"{count} books are live. See them at {url}\n")
        ts_start = time.time_ns()
        with screen.live_table(), suppress(KeyboardInterrupt):
            _run_with_faults(seconds, venues, stages, screen, has_every_leg)
        ts_end = time.time_ns()
        with spinner("Pausing the market, and comparing ClickHouse with the venues' true books"):
            mismatches, tops = verify(client, venues, stages)
        screen.refresh()
        books = screen.book_table()
        stages.drain()
        trades = trade_audit.of_tables(client, venues, feeds)
        mismatches += trades.violations
        screen.console.print(
            "", books, "", screen.coverage_table(_MERGED, merged["symbols"], ts_start, ts_end), ""
        )

    if mismatches:
        screen.console.print(
            *mismatches[:20], f"FAILED: {len(mismatches)} differences.", sep="\n", style="red"
        )
        return False
    screen.console.print(
        f"All {count} books equal the venues' true books, as did all {tops:,} live top-of-book rows.",
        f"All {trades.rows[topics.TRADES]:,} trades, {trades.rows[topics.EXECUTIONS]:,} executions and "
        f"{trades.rows[topics.LIQUIDATIONS]:,} liquidations match, with none missing or duplicated.\n",
        sep="\n",
        style="green",
    )
    program, where = _program(), f"--data {shlex.quote(str(data))}"
    screen.console.print(f'Try:\n  {program} sql {where} "{_EXAMPLE_QUERY}"\n  {program} ui {where}')
    return True


def _program() -> str:
    """What to type to run this command again. After `make demo`, it is not on PATH."""
    if shutil.which("depthline"):
        return "depthline"
    is_script = Path(sys.argv[0]).name == "depthline"
    return shlex.join([sys.argv[0]] if is_script else [sys.executable, "-m", "depthline"])


def verify(
    client: Client, venues: Venues, stages: Stages, timeout: float = _TIMEOUT_SECONDS
) -> tuple[list[str], int]:
    """Pause the market, and wait up to `timeout` seconds for the pipeline to catch up.

    Returns the mismatches that remain, and the number of top-of-book rows compared.
    """
    feeds = stages.settings.feeds
    books: list[str] = []

    def books_are_right() -> bool:
        books[:] = audit.wrong_books(client, venues, feeds, time.time_ns())
        return not books

    venues.pause()
    _wait_until(books_are_right, stages, timeout)
    count, tops = audit.wrong_tops(client, venues, feeds)
    return books + tops, count


def _faults(venues: Venues) -> Iterator[str]:
    """Injects one each time, and describes it: a gap, an outage of each leg and of fills, and then any."""
    venues.sodex.drop_next_frame()
    yield "sodex drops a frame"
    for vendor in (venues.quicknode, venues.hydromancer):
        vendor.disconnect()
        yield f"{vendor.name} cuts its connections"
    venues.hydromancer.disconnect_fills()
    yield "hydromancer cuts its stream of fills"
    rng = Random(1)
    while True:
        yield venues.inject(rng)


def _run_with_faults(
    seconds: float, venues: Venues, stages: Stages, screen: Screen, has_every_leg: Callable[[], bool]
) -> None:
    """A fault waits until the merged feed's legs have recovered from the last."""
    start, faults = time.monotonic(), _faults(venues)
    due = first_due = min(_FIRST_FAULT_SECONDS, seconds / 2)
    while (elapsed := time.monotonic() - start) < seconds or due == first_due:
        if elapsed >= due and has_every_leg():
            screen.console.print(f"{time.strftime('%T', time.gmtime())} fault   {next(faults)}", style="bold")
            due = elapsed + _FAULT_INTERVAL_SECONDS
        stages.require_running()
        screen.refresh()
        time.sleep(0.5)


def _wait_until(condition: Callable[[], bool], stages: Stages, timeout: float = _TIMEOUT_SECONDS) -> bool:
    deadline = time.monotonic() + timeout
    while not condition():
        stages.require_running()
        if time.monotonic() > deadline:
            return False
        time.sleep(0.5)
    return True
