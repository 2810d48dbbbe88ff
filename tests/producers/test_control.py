"""How producers handle control requests."""

import asyncio

from depthline.kafka import topics
from depthline.producers.errors import InvalidRequestError
from depthline.producers.rate_limit import RateLimit, RateLimiter
from depthline.producers.scheduler import ALL_SYMBOLS, RequestScheduler

GRPC = ("l4-updates", "l4-book", "zstd")


def first_symbols(tables):
    return {feed: table["symbols"][0] for feed, table in tables.items()}


def test_a_snapshot_request_refetches_only_that_book(rig, tables, venues):
    venues.hyperliquid.book_seconds = 1e6
    rig.start(tables)
    rig.until_synced()
    for feed, symbol in first_symbols(tables).items():
        rig.send_control(feed, "snapshot", [symbol])

    rig.until_synced(connections=2, streams=[(feed, 0, False) for feed in GRPC])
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
    rig.until_synced()
    for feed, table in tables.items():
        rig.send_control(feed, "check", table["symbols"])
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
    rig.until_synced()
    venues.quicknode.max_streams = 2
    for feed in rig.tables:
        rig.send_control(feed, "check", ["BTC"])
    rig.until(lambda: caplog.text.count("too many streams") >= 2)
    venues.quicknode.max_streams = None
    rig.until(lambda: all(rig.latest(feed).of("snapshot") for feed in rig.tables))
    assert all(len(rig.connections(feed)) == 1 for feed in rig.tables)


def test_a_failed_resubscribe_for_a_live_book_ends_the_connection(rig, tables, venues):
    feeds = ("sodex", "hyperliquid")
    venues.hyperliquid.book_seconds = 1e6
    rig.start({feed: tables[feed] for feed in feeds})
    rig.until_synced()
    venues.sodex.deny_permission = venues.hyperliquid.deny_permission = True
    for feed in feeds:
        rig.send_control(feed, "check", tables[feed]["symbols"][:1])
    rig.until(lambda: all(rig.connections(feed)[0].reason for feed in feeds))
    assert all(rig.connections(feed)[0].reason.startswith("check failed: BTC") for feed in feeds)


def test_reopen_reconnects_without_resuming(rig, tables, venues):
    rig.start(tables)
    rig.until_synced()
    for feed in tables:
        rig.send_control(feed, "reopen")
    rig.until_synced(connections=2, streams=[(feed, 0, False) for feed in tables])
    assert {rig.connections(feed)[0].reason for feed in tables} == {"reopened: a test"}
    assert not venues.hydromancer.resumes
    assert len(rig.connections("layerakira", private=True)) == 1


def test_stale_foreign_and_malformed_requests_are_ignored(rig, tables, venues):
    venues.hyperliquid.book_seconds = 1e6
    rig.start(tables)
    rig.until_synced()
    rig.send(topics.CONTROL, b"not a request")
    rig.send_control("no-such-feed", "reopen", ts_recv=1 << 62)
    for feed, symbol in first_symbols(tables).items():
        opened = rig.latest(feed)[0].ts_recv
        rig.send_control(feed, "reopen", ts_recv=opened - 1)
        rig.send_control(feed, "snapshot", [symbol], ts_recv=opened)
        rig.send_control(feed, "snapshot", ["NOT-OURS"])
    # The topic is read in order, so an answer to this shows that the others were seen.
    feeds = tables.keys() - {"l4-book"}
    for feed in feeds:
        rig.send_control(feed, "check", [tables[feed]["symbols"][1]])
    rig.until(lambda: all(len(rig.latest(feed).books) > len(tables[feed]["symbols"]) for feed in feeds))
    for feed, symbol in first_symbols(tables).items():
        assert len(rig.connections(feed)) == 1
        assert rig.latest(feed).books.count(symbol) == 1


async def run_until_done(scheduler):
    running = asyncio.create_task(scheduler.run())
    while scheduler.pending.keys() - {"BAD"}:
        await asyncio.sleep(0.001)
    running.cancel()


async def test_repeated_requests_are_deduplicated():
    requests = []

    async def send_request(names):
        requests.append(names)
        if len(requests) == 1:
            scheduler.schedule(["A"], since=9)  # before this snapshot was asked for
            scheduler.schedule(["B"], since=11)  # after
        return 10 * len(requests)

    scheduler = RequestScheduler(send_request, RateLimiter(RateLimit(1000)), print, batch_size=100)
    for _ in range(1000):
        scheduler.schedule(["A", "B", "C"], since=5)
    await run_until_done(scheduler)
    assert requests == [["A", "B", "C"], ["B"]]


async def test_a_snapshot_of_all_markets_completes_each_symbols_request():
    requests = []

    async def send_request(names):
        requests.append(names)
        return 10

    scheduler = RequestScheduler(send_request, None, print)
    scheduler.schedule([ALL_SYMBOLS, "A"], since=5)
    await run_until_done(scheduler)
    assert requests == [[ALL_SYMBOLS]]


async def test_one_invalid_symbol_does_not_fail_its_batch():
    failed = []

    async def send_request(names):
        if "BAD" in names:
            raise InvalidRequestError("rejected", "unknown coin")
        return 10

    scheduler = RequestScheduler(send_request, None, lambda names, _: failed.append(names), batch_size=100)
    scheduler.schedule([*"ABC", "BAD", *"DEFG"], since=5)
    await run_until_done(scheduler)
    assert (sorted(scheduler.completed), failed) == ([*"ABCDEFG"], [["BAD"]])
