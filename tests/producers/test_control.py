"""How producers handle control requests."""

import asyncio

import pytest
from prometheus_client import REGISTRY

from depthline.kafka import topics
from depthline.producers.errors import InvalidRequestError
from depthline.producers.rate_limit import RateLimit, RateLimiter
from depthline.producers.scheduler import ALL_SYMBOLS, RequestScheduler
from depthline.simulator import Shape
from tests.support.waiting import until

pytestmark = pytest.mark.slow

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


def test_a_refused_check_leaves_the_stream_alone_and_is_tried_again(rig, tables, venues):
    rig.start({feed: tables[feed] for feed in ("l4-updates", "zstd")})
    rig.until_synced()
    venues.quicknode.max_streams = 2
    for feed in rig.tables:
        rig.send_control(feed, "check", ["BTC"])
    rig.until(lambda: len(venues.quicknode.connections) >= 4)
    venues.quicknode.max_streams = None
    rig.until(lambda: all(rig.latest(feed).of("snapshot") for feed in rig.tables))
    assert all(len(rig.connections(feed)) == 1 for feed in rig.tables)


def test_a_check_does_not_wait_for_one_that_hangs(rig, tables, venues, set_timing, monkeypatch):
    set_timing(CHECK_PATIENCE=0.2)
    venues.hyperliquid.book_seconds = 1e6
    rig.start(tables)
    rig.until_synced()
    until(lambda: len(venues.sodex.subscribes) == len(venues.hyperliquid.subscribes) == 8)
    hung = []

    async def hang(*symbols):
        hung.append(symbols)
        await asyncio.Event().wait()

    with monkeypatch.context() as patch:
        for venue in (venues.hydromancer, venues.layerakira):
            patch.setattr(venue, "_gate_rest_snapshot", hang)
        for venue in (venues.quicknode, venues.sodex, venues.hyperliquid):
            patch.setattr(venue, "_admit_subscribe", lambda *request: hung.append(request))
        for feed, symbol in first_symbols(tables).items():
            rig.send_control(feed, "check", [symbol], reason="audit")
        until(lambda: len(hung) == len(tables))
    for feed, symbol in first_symbols(tables).items():
        rig.send_control(feed, "check", [symbol], reason="silent")
    rig.until(
        lambda: all(rig.latest(feed).books.count(one) == 2 for feed, one in first_symbols(tables).items())
    )
    assert all(len(rig.connections(*key)) == 1 for key in rig.streams)


def test_a_check_does_not_wait_for_books_that_are_never_answered(rig, tables, venues, monkeypatch):
    admit = venues.sodex._admit_subscribe
    monkeypatch.setattr(
        venues.sodex,
        "_admit_subscribe",
        lambda channel, *names: admit(channel, *names) and names == ("BTC-USD",),
    )
    rig.start({"sodex": {**tables["sodex"], "symbols": ["BTC-USD", *(f"C{n}-USD" for n in range(9))]}})
    until(lambda: sum(event.channel == "l4Book" for event in venues.sodex.subscribes[:]) == 9)
    rig.until(lambda: rig.latest("sodex").books)
    rig.send_control("sodex", "check", ["BTC-USD"], reason="quiet")
    rig.until(lambda: rig.latest("sodex").books == ["BTC-USD"] * 2)


@pytest.mark.parametrize("venues", [{"shape": Shape(symbols=12, orders=200)}], indirect=True)
def test_a_check_with_a_deadline_overtakes_audits(rig, tables):
    *audited, quiet = symbols = tables["sodex"]["symbols"]
    rig.start({"sodex": tables["sodex"]})
    rig.until_synced()
    rig.send_control("sodex", "check", audited, reason="audit")
    rig.send_control("sodex", "check", [quiet], reason="quiet")
    rig.until(lambda: len(rig.latest("sodex").books) == 2 * len(symbols))
    assert rig.latest("sodex").books[-1] != quiet


def test_an_unanswered_check_is_given_up_and_counted(rig, tables, venues, set_timing, caplog):
    set_timing(CHECK_TIMEOUT=0.5)
    rig.start({"billed": tables["l4-updates"]})
    rig.until_synced()
    venues.quicknode.withhold_snapshots = True
    rig.send_control("billed", "check", ["BTC"])
    until(lambda: "feed billed: check of BTC: no answer" in caplog.text)
    ticks = rig.until(lambda: len(rig.latest("billed").of("tick")))
    rig.until(lambda: len(rig.latest("billed").of("tick")) > ticks + 2)
    assert (len(venues.quicknode.connections), len(venues.quicknode.clients)) == (2, 1)
    labels = {"feed": "billed", "what": "unanswered check"}
    assert REGISTRY.get_sample_value("depthline_skipped_total", labels) == 1


def test_a_request_from_the_future_is_answered_once(rig, tables):
    rig.start({"sodex": tables["sodex"]})
    rig.until_synced()
    rig.send_control("sodex", "snapshot", ["BTC-USD"], ts_recv=1 << 62)
    _, answer = rig.until(lambda: rig.latest("sodex").snapshots[2])
    rig.until(lambda: rig.latest("sodex")[-1].ts_recv > answer.ts_recv + 1e9)
    assert len(rig.latest("sodex").books) == 3


def test_requested_reconnects_do_not_grow_the_back_off(rig, tables, set_timing):
    set_timing(INITIAL_BACKOFF=0.02, MAX_BACKOFF=1000)  # 14 doublings would outlast the wait
    actions = {"l4-updates": "snapshot", "hydromancer": "reopen"}
    rig.start({feed: tables[feed] for feed in actions})
    for count in range(1, 16):
        rig.until(lambda count=count: all(len(rig.connections(feed)) == count for feed in actions))
        rig.until(lambda: rig.latest("l4-updates").is_synced)
        for feed, action in actions.items():
            rig.send_control(feed, action)
    for feed in actions:
        *_, closed, opened = rig.connections(feed)
        assert opened[0].ts_recv - closed[-1].ts_recv < 10e9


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
