"""How producers answer the control topic."""

import asyncio

from depthline.kafka import topics
from depthline.producers.errands import ALL, Errands
from depthline.producers.failures import Rejected
from depthline.producers.pacing import Pace, Pacer

GRPC = ("l4-updates", "l4-book", "zstd")


def first_symbols(tables):
    return {feed: table["symbols"][0] for feed, table in tables.items()}


def test_a_snapshot_request_brings_that_book_again(rig, tables, venues):
    venues.hyperliquid.book_seconds = 1e6
    rig.start(tables)
    rig.until_whole()
    for feed, symbol in first_symbols(tables).items():
        rig.ask(feed, "snapshot", [symbol])

    rig.until_whole(connections=2, streams=[(feed, 0, False) for feed in GRPC])
    assert {rig.connections(feed)[0].reason for feed in GRPC} == {"resync: a test"}
    assert len(rig.connections("l4-book", stream=1)) == 1
    for feed in tables.keys() - GRPC:
        symbols = tables[feed]["symbols"]
        rig.until(lambda feed=feed, symbols=symbols: len(rig.latest(feed).books) > len(symbols))
        assert sorted(rig.latest(feed).books) == sorted([*symbols, symbols[0]])
        assert len(rig.connections(feed)) == 1


def test_a_check_fetches_a_book_without_disturbing_the_stream(rig, tables, venues):
    venues.hyperliquid.book_seconds = 1e6
    rig.start(tables)
    rig.until_whole()
    for feed, table in tables.items():
        rig.ask(feed, "check", table["symbols"])
    rig.until(
        lambda: all(rig.latest(feed).books.count(one) == 2 for feed, one in first_symbols(tables).items())
    )

    checks = {feed: rig.latest(feed).of("snapshot")[0] for feed in GRPC}
    assert {feed: record.symbol for feed, record in checks.items()} == {
        "l4-updates": "BTC ETH",
        "zstd": "BTC ETH",
        "l4-book": "BTC",
    }
    assert all(0 < record.ts_sent < record.ts_recv for record in checks.values())
    rig.until(lambda: len(venues.quicknode.clients) == 4)  # the side calls are dropped
    rig.until(lambda: all(rig.latest(feed).of("frame")[-1].n > checks[feed].n for feed in GRPC))
    assert all(len(rig.connections(*key)) == 1 for key in rig.streams)


def test_a_refused_check_leaves_the_stream_alone_and_is_tried_again(rig, tables, venues, caplog):
    rig.start({feed: tables[feed] for feed in ("l4-updates", "zstd")})
    rig.until_whole()
    venues.quicknode.max_streams = 2
    for feed in rig.tables:
        rig.ask(feed, "check", ["BTC"])
    rig.until(lambda: caplog.text.count("too many streams") >= 2)
    venues.quicknode.max_streams = None
    rig.until(lambda: all(rig.latest(feed).of("snapshot") for feed in rig.tables))
    assert all(len(rig.connections(feed)) == 1 for feed in rig.tables)


def test_a_live_book_that_a_check_leaves_unsubscribed_ends_the_connection(rig, tables, venues):
    feeds = ("sodex", "hyperliquid")
    venues.hyperliquid.book_seconds = 1e6
    rig.start({feed: tables[feed] for feed in feeds})
    rig.until_whole()
    venues.sodex.deny_permission = venues.hyperliquid.deny_permission = True
    for feed in feeds:
        rig.ask(feed, "check", tables[feed]["symbols"][:1])
    rig.until(lambda: all(rig.connections(feed)[0].reason for feed in feeds))
    assert all(rig.connections(feed)[0].reason.startswith("check failed: BTC") for feed in feeds)


def test_reopen_connects_afresh_and_resumes_nothing(rig, tables, venues):
    rig.start(tables)
    rig.until_whole()
    for feed in tables:
        rig.ask(feed, "reopen")
    rig.until_whole(connections=2, streams=[(feed, 0, False) for feed in tables])
    assert {rig.connections(feed)[0].reason for feed in tables} == {"reopened: a test"}
    assert not venues.hydromancer.resumes
    assert len(rig.connections("layerakira", private=True)) == 1


def test_requests_that_are_answered_foreign_or_unreadable_are_ignored(rig, tables, venues):
    venues.hyperliquid.book_seconds = 1e6
    rig.start(tables)
    rig.until_whole()
    rig.send(topics.CONTROL, b"not a request")
    rig.ask("no-such-feed", "reopen", ts_recv=1 << 62)
    for feed, symbol in first_symbols(tables).items():
        opened = rig.latest(feed)[0].ts_recv
        rig.ask(feed, "reopen", ts_recv=opened - 1)
        rig.ask(feed, "snapshot", [symbol], ts_recv=opened)
        rig.ask(feed, "snapshot", ["NOT-OURS"])
    # The topic is read in order, so an answer to this shows that the others were seen.
    feeds = tables.keys() - {"l4-book"}
    for feed in feeds:
        rig.ask(feed, "check", [tables[feed]["symbols"][1]])
    rig.until(lambda: all(len(rig.latest(feed).books) > len(tables[feed]["symbols"]) for feed in feeds))
    for feed, symbol in first_symbols(tables).items():
        assert len(rig.connections(feed)) == 1
        assert rig.latest(feed).books.count(symbol) == 1


async def run_until_done(errands):
    running = asyncio.create_task(errands.run())
    while errands.wanted.keys() - {"BAD"}:
        await asyncio.sleep(0.001)
    running.cancel()


async def test_a_flood_of_requests_is_merged():
    asked = []

    async def ask(names):
        asked.append(names)
        if len(asked) == 1:
            errands.want(["A"], since=9)  # before this snapshot was asked for
            errands.want(["B"], since=11)  # after
        return 10 * len(asked)

    errands = Errands(ask, Pacer(Pace(1000)), print, per_request=100)
    for _ in range(1000):
        errands.want(["A", "B", "C"], since=5)
    await run_until_done(errands)
    assert asked == [["A", "B", "C"], ["B"]]


async def test_a_snapshot_of_all_markets_answers_for_each():
    asked = []

    async def ask(names):
        asked.append(names)
        return 10

    errands = Errands(ask, None, print)
    errands.want([ALL, "A"], since=5)
    await run_until_done(errands)
    assert asked == [[ALL]]


async def test_one_rejected_symbol_does_not_cost_the_others_their_snapshot():
    failed = []

    async def ask(names):
        if "BAD" in names:
            raise Rejected("rejected", "unknown coin")
        return 10

    errands = Errands(ask, None, lambda names, _: failed.append(names), per_request=100)
    errands.want([*"ABC", "BAD", *"DEFG"], since=5)
    await run_until_done(errands)
    assert (sorted(errands.answered), failed) == ([*"ABCDEFG"], [["BAD"]])
