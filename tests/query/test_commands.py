"""book, status and sql."""

import io
import re
import time
from fractions import Fraction

import pytest

from depthline.cli import main
from depthline.query.status import summarize
from depthline.records import times
from tests.sql import scenario
from tests.sql.market import ORIGIN, SECOND, Block, Order, at, levels
from tests.sql.recording import Recording, load
from tests.support.commands import Command
from tests.support.waiting import until


@pytest.mark.parametrize("moment", ["2026-05-06T01:58:40.5+02:00", str(at(40.5) // 10**6)])
def test_book_shows_the_ladder_at_a_moment(depthline, book, moment):
    heading, _, *lines = depthline("book", "hl", "BTC", "--at", moment, "--depth", "3").splitlines()
    assert heading.startswith("hl BTC at 2026-05-05T23:58:40.5Z: live")
    shown = [(side, *map(Fraction, rest[:3])) for side, *rest in map(str.split, filter(str.strip, lines))]
    asks, bids = (
        [(side, *level) for level in levels(book.orders(at(40.5)), side)[:3]] for side in ("ask", "bid")
    )
    assert shown == asks[::-1] + bids


@pytest.mark.parametrize(
    ("second", "why", "nearest"),
    [
        (-86_400, "down at .* \\(no data", at(1)),
        (52, "down at .* \\(closed: code 1006\\)", at(50) - 1),
        (57, "syncing at .* \\(connected\\)", at(58.5)),
        (190, "down at .* \\(no heartbeat", at(200)),
        (232, "crossed at .* \\(crossed: the best bid", at(233)),
        (864_000, "down at .* \\(closed: stopped", at(330) - 1),
    ],
)
def test_book_says_why_it_was_not_live_and_when_it_was(refusal, second, why, nearest):
    message = refusal("book", "hl", "BTC", "--at", times.format_iso(at(second)))
    assert re.search(why, message)
    assert message.endswith(f"Nearest live: --at {times.format_iso(nearest)}")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["book", "hll", "BTC"], "has no feed hll. Did you mean hl"),
        (["book", "akira", "btc"], "feed akira has no symbol btc. Did you mean BTC/USDC?"),
        (["book", "hl", "BTC", "--at", "noonish"], "cannot read the time 'noonish'"),
        (["book", "hl", "BTC", "--depth", "0"], "--depth 0"),
        (["sql", "SELEC 1"], "Syntax error"),
        (["sql", "SELECT * FROM trade"], "Unknown table expression identifier 'trade'"),
        (["sql", " ; "], "the query is empty"),
        (["sql", "SELECT '\udcff'"], "not UTF-8"),
        (["sql", "SELECT 1", "--format", "Nope"], "Unknown format Nope"),
    ],
)
def test_a_mistake_gets_one_line(refusal, arguments, words):
    assert words in refusal(*arguments)


def test_a_folder_with_no_data_is_refused_rather_than_filled(tmp_path, capsys):
    assert main(["status", "--data", str(tmp_path / "typo")]) == 1
    assert "holds no clickhouse data" in capsys.readouterr().err
    assert not (tmp_path / "typo").exists()


def test_watch_follows_a_book_through_an_outage(db, clickhouse, configure, tmp_path):
    opening = Block(at(-1), [], {1: Order(1, "0xaa", "bid", Fraction("7.25"), Fraction(3), 1)})
    book = Recording("now", [opening], by_order=False)
    first = (time.time_ns() - ORIGIN) // SECOND
    book.open(first)
    book.stop(first, "syncing", "connected")
    load(db, book)
    with Command(tmp_path, "book", "now", "BTC", "--watch", *configure(clickhouse)) as watching:
        until(lambda: "(connected)" in watching.output)
        now = (time.time_ns() - ORIGIN) // SECOND + 1
        book.snapshot(now)
        book.follow(now + 240)
        load(db, book)
        until(lambda: re.search(r"bid +7.25 +3 +1", watching.output))


@pytest.mark.parametrize(
    ("second", "status", "gap"),
    [
        (45, "live", None),
        (57, "syncing", (at(50), "closed: code 1006")),
        (130, "live", (at(50), "closed: code 1006")),
        (190, "down", (at(175), "no heartbeat")),
        (263, "down", (at(260) + 1, "missing messages")),
        (864_000, "down", (at(330), "closed: stopped")),
    ],
)
def test_a_feeds_summary(stored, book, second, status, gap):
    now = at(second)
    feed = summarize(stored, now)["hl"]
    diffs = [message for message in book.messages["book-diffs"] if message["ts_recv"] <= now]
    changes = [m["rows"] for m in diffs if m["ts_recv"] > at(second - 60) and not m["is_snapshot"]]
    trades = [trade for trade in book.messages["trades"] if at(second - 60) < trade["ts_recv"] <= now]
    assert feed.books == {status: 1}
    assert max(((each.ts, each.reason) for each in feed.gaps), default=None) == gap
    assert feed.ts_last_update == diffs[-1]["ts_recv"]
    assert (feed.changes_per_second, feed.trades_per_second) == (
        sum(map(len, changes)) / 60,
        len(trades) / 60,
    )


def test_status_gives_each_feed_a_line(depthline, monkeypatch):
    monkeypatch.setattr(time, "time_ns", lambda: at(75))
    lines = {line.split()[0]: " ".join(line.split()) for line in depthline("status").splitlines()}
    assert lines["feed"] == "feed books changes/s trades/s lag last gap"
    assert re.fullmatch(
        r"hl2 1 syncing [\d.]+ 0.0 5.0 s 5.0 s ago, BTC: gap: update 7 follows 5", lines["hl2"]
    )
    assert re.fullmatch(r"akira 1 live .* none", lines["akira"])


def test_sql_prints_any_format_and_reads_standard_input(depthline, monkeypatch):
    count = len(scenario.other_venue().messages["fills"])
    assert depthline("sql", "SELECT count(), 'a b' FROM fills WHERE feed = 'akira';") == f"{count}\ta b\n"
    assert depthline("sql", "SELECT 1 AS n", "--format", "JSONEachRow") == '{"n":1}\n'
    assert depthline("sql", "SELECT 1 AS n FORMAT CSVWithNames") == '"n"\n1\n'
    monkeypatch.setattr("sys.stdin", io.StringIO("-- a comment\nSELECT '{a:b} 100%';\n"))
    assert depthline("sql", "-") == "{a:b} 100%\n"
