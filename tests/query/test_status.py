"""What `status` counts, and how little it reads."""

import pytest

from depthline.local.imports.backfill_gaps import REASON as MISSING
from depthline.query import database
from depthline.query.status import summarize
from depthline.records import times
from depthline.records.times import SECOND

HOUR = times.parse("2026-05-05T13:00Z")
NOW = HOUR + 3500 * SECOND
HEAD = "feed, venue, symbol, ts_recv, run, seq, status"


def say(client, feed, symbol, second, status, reason, run=1):
    client.command(
        f"INSERT INTO stored_book_status ({HEAD}, reason) "
        "SELECT %s, 'v', %s, fromUnixTimestamp64Nano(%s), %s, 1, %s, %s",
        (feed, symbol, HOUR + second * SECOND, run, status, reason),
    )


def store(client, feed, symbol, *, step_ms, seconds=3500, lost=-1):
    """A book that is live from the start of the hour, with a snapshot after every 1,000 changes."""
    say(client, feed, symbol, 0, "live", "snapshot")
    client.command(
        f"INSERT INTO stored_book_diffs ({HEAD}, is_snapshot, total_rows, part, parts) "
        "SELECT %s, 'v', %s, fromUnixTimestamp64Nano(toInt64(%s + number * %s)), 1, number, 'live', "
        "modulo(number, 1000) = 0, 1, 0, 1 FROM numbers(%s) WHERE number != %s",
        (feed, symbol, HOUR, step_ms * 10**6, seconds * 1000 // step_ms + 1, lost),
    )


@pytest.fixture(scope="module")
def shared(new_database):
    settings = new_database()
    with database.connect(settings) as client:
        for symbol in ("BTC", "ETH"):
            store(client, "busy", symbol, step_ms=20)
        store(client, "busy", "QUIET", step_ms=5000, lost=3)
        store(client, "busy", "LEFT", step_ms=5000, seconds=100)
        store(client, "busy", "BACK", step_ms=5000)
        store(client, "removed", "BTC", step_ms=5000, seconds=100)
        for feed, symbol, second in (("busy", "LEFT", 101), ("removed", "BTC", 101), ("busy", "BACK", -9)):
            say(client, feed, symbol, second, "down", "retired: this book is no longer configured")
    return settings


@pytest.mark.parametrize(
    ("now", "books"), [(NOW, {"live": 3, "down": 1}), (NOW + 10 * 86_400 * SECOND, {"down": 4})]
)
def test_it_finds_an_old_hole_without_scanning_the_diffs(shared, now, books):
    """The server refuses any query that reads a tenth of the 350,000 messages."""
    with database.connect(shared) as client:
        client.set_client_setting("max_rows_to_read", 35_000)
        feed = summarize(client, now)["busy"]
    assert (feed.books, feed.ts_last_update) == (books, NOW)
    assert (HOUR + 10 * SECOND + 1, "QUIET", "missing messages") in feed.gaps


def test_retired_books_are_neither_counted_nor_a_gap(shared):
    with database.connect(shared) as client:
        before, after = summarize(client, HOUR + 100 * SECOND), summarize(client, NOW)
    assert (list(before), "LEFT" in before["busy"].symbols) == (["busy", "removed"], True)
    assert (list(after), after["busy"].symbols) == (["busy"], ["BACK", "BTC", "ETH", "QUIET"])
    assert [gap.symbol for gap in after["busy"].gaps] == ["QUIET"]


def test_a_book_is_imported_only_if_no_collector_has_failed_on_it(new_database):
    imported, collected = ("live", "imported"), ("live", "snapshot")
    histories = {
        "two files": ([(1, *imported), (2, *imported)], "imported"),
        "ends crossed": ([(1, *imported), (1, "crossed", "crossed")], "imported"),
        "archive lacks the end": ([(1, *imported), (2, "down", MISSING)], "imported"),
        "collected later": ([(1, *imported), (2, *collected)], "down"),
        "collected earlier": ([(1, *collected), (2, *imported)], "down"),
        "collector never synced": ([(1, *imported), (2, "syncing", "connected")], "down"),
    }
    with database.connect(new_database()) as client:
        for feed, (statuses, _) in histories.items():
            for second, (run, status, reason) in enumerate(statuses):
                say(client, feed, "BTC", second, status, reason, run)
        counted = {name: feed.books for name, feed in summarize(client, NOW).items()}
    assert counted == {feed: {expected: 1} for feed, (_, expected) in histories.items()}
