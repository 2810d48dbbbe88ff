"""`subscribe` on the real broker."""

import asyncio
import socket
import subprocess
import sys
import threading
import time
from datetime import timedelta
from itertools import islice

import pytest
from confluent_kafka import KafkaError, KafkaException

from depthline import DepthlineError, KafkaSettings, messages, subscribe
from depthline.client import freshness
from depthline.client.connection import Connection
from depthline.kafka import topics
from depthline.records.times import SECOND
from tests.client.publishing import Publisher, diff, in_parts, level, order, prices, snapshot

START = snapshot(1, level("bid", 10, 1), level("ask", 11, 1))


def btc(settings, **options):
    return subscribe(settings.kafka, feed="hl", symbols=["BTC"], **options)


@pytest.fixture
def looked_back(monkeypatch):
    """Every message that was read in search of a snapshot or a name."""
    seen, read = [], Connection.read
    monkeypatch.setattr(Connection, "read", lambda *args: (seen.append(m) or m for m in read(*args)))
    return seen


def test_it_joins_at_the_present_and_follows(settings, publisher):
    publisher.send(START, diff(2, level("bid", 9, 1)), snapshot(1, symbol="ETH"), snapshot(7, feed="other"))
    with btc(settings) as books:
        joined = next(books)
        assert (joined.status, joined.height, prices(joined.bids)) == ("live", 2, ["10", "9"])
        publisher.send(
            *in_parts(diff(3, level("bid", 10, 0), level("bid", 8, 1))),
            diff(3, level("bid", 1, 1)),  # a repeat
            snapshot(9, run=0),
            diff(5),
            snapshot(6, level("bid", 7, 1)),
        )
        assert [(book.height, book.status, prices(book.bids)) for book in islice(books, 3)] == [
            (3, "live", ["9", "8"]),
            (5, "syncing", []),
            (6, "live", ["7"]),
        ]


@pytest.mark.parametrize("symbols", [["BTC"], None])
def test_it_reads_back_no_further_than_it_must(settings, publisher, looked_back, symbols):
    publisher.send(START, *map(diff, range(2, 3000)), seconds_ago=60)
    publisher.send(*in_parts(START | {"seq": 3000}), diff(3001, level("bid", 9, 1)))
    with subscribe(settings.kafka, feed="hl", symbols=symbols) as books:
        assert prices(next(books).bids) == ["10", "9"]
    assert len(looked_back) < 100


def test_it_reads_back_as_far_as_it_must(settings, publisher):
    publisher.send(START | {"run": 2}, seconds_ago=3500)
    publisher.send(*(diff(seq, level("ask", 10 + seq, 1), run=2) for seq in range(2, 1000)), seconds_ago=99)
    publisher.send(snapshot(5, run=1), diff(1000, run=2))
    with btc(settings) as books:
        assert prices(next(books).asks) == [str(price) for price in range(11, 1010)]


def test_it_leaves_a_run_from_the_future_for_a_lower_one_and_never_goes_lower_still(settings, publisher):
    now = time.time_ns()
    publisher.send(START | {"run": 2 * now})
    with btc(settings) as books:
        assert next(books).height == 1
        publisher.send(snapshot(1, height=2, run=now), snapshot(9, run=now - 1), diff(2, height=3, run=now))
        assert [(book.height, book.status) for book in islice(books, 2)] == [(2, "live"), (3, "live")]
    with btc(settings) as books:
        assert next(books).height == 3


def test_it_joins_between_two_parts(settings, publisher):
    first, second = in_parts(START)
    publisher.send(first)
    with btc(settings) as books:
        assert next(books).status == "syncing"
        publisher.send(second)
        assert (prices((book := next(books)).bids), prices(book.asks)) == (["10"], ["11"])


def test_without_symbols_it_gives_every_book_and_new_listings(settings, publisher):
    symbols = {"BTC", "@107", "ETH/USDC:router", "kPEPE"}
    publisher.send(*(START | {"symbol": symbol} for symbol in symbols), START | {"feed": "hl2"})
    with subscribe(settings.kafka, feed="hl") as books:
        assert {(book.symbol, book.status) for book in islice(books, 4)} == {(s, "live") for s in symbols}
        publisher.send(diff(2, feed="hl2"), START | {"symbol": "NEW"})
        assert next(books).symbol == "NEW"


def test_a_book_whose_processor_was_away_comes_back_without_a_new_snapshot(settings, publisher):
    others = [START | {"symbol": f"S{n}"} for n in range(8)]  # some on each partition
    publisher.send(START, seconds_ago=600)
    publisher.send(*(m | {"feed": "other"} for m in others), seconds_ago=300)
    publisher.send(*(m | {"feed": "other"} for m in others))
    status = diff(1, reason="synced")
    publisher.send(status, topic=topics.BOOK_STATUS)
    with btc(settings) as books:
        assert next(books).status == "down"
        publisher.send(diff(2, level("bid", 9, 1)))
        assert prices(next(books).bids) == ["10", "9"]


def test_a_silent_book_goes_down_once_and_comes_back(settings, publisher, monkeypatch):
    class Clock:
        now = START["ts_recv"]

        def time_ns(self):
            return self.now

    monkeypatch.setattr(freshness, "time", clock := Clock())
    publisher.send(START)
    with btc(settings) as books:
        clock.now += 15 * SECOND - 1
        assert next(books).status == "live"
        clock.now += 1
        silent = next(books)
        assert (silent.status, silent.best_bid, silent.reason) == (
            "down",
            None,
            "no message from the last 15 s",
        )
        late = diff(2, level("bid", 9, 1), ts_recv=START["ts_recv"])
        publisher.send(late, diff(3, ts_recv=clock.now + 3600 * SECOND))
        back = next(books)
        assert (back.height, prices(back.bids)) == (3, ["10", "9"])
        clock.now += 15 * SECOND  # the producer's clock is an hour ahead, to no effect
        assert next(books).status == "down"


def test_a_book_left_live_by_a_crash_is_down(settings, publisher):
    publisher.send(START | {"ts_recv": time.time_ns() - 16 * SECOND})
    with btc(settings) as books:
        assert ((book := next(books)).status, len(book.bids)) == ("down", 0)


@pytest.mark.parametrize(
    ("max_age", "status"), [(59.5, "down"), (3600, "live"), (timedelta(hours=1), "live")]
)
def test_max_age_sets_when_a_book_is_stale(settings, publisher, max_age, status):
    publisher.send(START | {"ts_recv": time.time_ns() - 60 * SECOND})
    with btc(settings, max_age=max_age) as books:
        book = next(books)
    assert (book.status, "59.5 s" in book.reason) == (status, status == "down")


def test_latest_skips_to_each_books_newest_state_and_starves_none(settings, publisher, monkeypatch):
    in_flight, arrived, poll = [], [], Connection.poll

    def poll_once_all_has_arrived(connection, consumer, waits):
        """As after a long pause of the reader's."""
        while len(arrived) < len(in_flight):
            arrived.extend(poll(connection, consumer, True))
        in_flight.clear()
        return [arrived.pop(0) for _ in arrived[:200]] or poll(connection, consumer, waits)

    def fall_behind(*sent):
        publisher.send(*sent, seconds_ago=1)
        in_flight.extend(sent)

    monkeypatch.setattr(Connection, "poll", poll_once_all_has_arrived)
    publisher.send(START, START | {"symbol": "ETH"})
    with subscribe(settings.kafka, feed="hl", latest=True) as books:
        first = next(books).symbol
        (second,) = {"BTC", "ETH"} - {first}
        fall_behind(
            *(diff(n, level("ask", 10 + n, 1), symbol=s) for n in range(2, 500) for s in (first, second))
        )
        shown = [(book.symbol, book.height, len(book.asks)) for book in islice(books, 2)]
        assert shown == [(second, 499, 499), (first, 499, 499)]
        fall_behind(diff(500), diff(502))
        assert next(books).status == "syncing"


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ({"symbol": "BTC"}, r"subscribe has no argument symbol\. Did you mean symbols\?"),
        ({"kafka": 9092}, "kafka must be .*, not 9092"),
        ({"feed": None}, "feed must be a feed's name, not None"),
        ({"feed": ["hl"]}, "feed must be"),
        ({"symbols": 5}, "symbols must be a list"),
        ({"symbols": [["BTC"]]}, "each of symbols must be a string"),
        ({"symbols": b"BTC"}, "each of symbols must be a string, not b'BTC'"),
        ({"orders": "no"}, "orders must be True or False, not 'no'"),
        ({"latest": "yes"}, "latest must be True or False"),
        ({"max_age": "5s"}, "max_age must be seconds or a timedelta"),
        *(({"max_age": age}, "max_age must be above 0") for age in (0, -1, float("nan"), float("inf"))),
    ],
)
def test_a_wrong_argument_is_named_at_the_call(arguments, problem):
    with pytest.raises(DepthlineError, match=problem):
        subscribe(**{"kafka": "localhost:1", "feed": "hl"} | arguments)


@pytest.mark.parametrize(
    ("call", "problem"),
    [
        (lambda: subscribe("localhost:1"), "subscribe: missing .* 'feed'"),
        (lambda: subscribe("localhost:1", "hl"), "write feed='hl'"),
        (lambda: messages("localhost:1"), "messages: missing .* 'topic'"),
        (lambda: messages("localhost:1", ["trades"]), "topic must be a name"),
        (lambda: messages("localhost:1", "trades", since="noon"), "since: cannot read the time"),
    ],
)
def test_a_call_of_the_wrong_shape_says_what_to_write(call, problem):
    with pytest.raises(DepthlineError, match=problem):
        call()


def test_an_aborted_transaction_shows_once_in_either_isolation(settings, publisher):
    publisher.send(START)
    writer = Publisher(settings, **{"transactional.id": f"{settings.kafka.topic_prefix}writer"})
    writer.producer.init_transactions()
    change = diff(2, level("bid", 9, 1))
    writer.producer.begin_transaction()
    writer.send(change)
    with btc(settings) as careful, btc(settings, committed=False) as eager:
        assert (next(careful).height, next(eager).height) == (1, 2)
        writer.producer.abort_transaction()
        writer.producer.begin_transaction()
        writer.send(change, diff(3))
        writer.producer.commit_transaction()
        assert [next(careful).height, next(careful).height, next(eager).height] == [2, 3, 3]


def test_garbage_is_skipped(settings, publisher, caplog):
    publisher.send(START)
    garbage = [
        (b"hl:BTC", b"junk"),
        (b"hl:BTC", b"\x00" * 9),
        (b"hl:BTC", None),
        (None, b""),
        (b"\xff", b"x"),
    ]
    publisher.send_bytes(topics.BOOK_DIFFS, garbage)
    with btc(settings) as books:
        assert next(books).status == "live"
        publisher.send_bytes(topics.BOOK_DIFFS, garbage)
        publisher.send(diff(2))
        assert ((book := next(books)).height, book.status) == (2, "live")
    assert "not a book-diffs message" in caplog.text


def test_orders(settings, publisher):
    rows = order("add", 1, "bid", 10, 1, 9), order("add", 2, "bid", 10, 2, 5)
    publisher.send(snapshot(1, *rows), topic=topics.ORDER_DIFFS)
    publisher.send(START, START | {"feed": "levels"})
    with btc(settings, orders=True) as books:
        book = next(books)
    assert ([o.order_id for o in book.bid_orders], book.best_bid) == ([2, 1], (10, 3, 2))
    with pytest.raises(DepthlineError, match="feed levels has price levels only"):
        next(subscribe(settings.kafka, feed="levels", orders=True))


async def test_async_loses_nothing_to_a_timeout_and_never_blocks_the_loop(settings, publisher):
    publisher.send(START)
    async with btc(settings) as books:
        assert (await anext(books)).height == 1
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(books), 0.01)  # only a loop that runs can time out
        publisher.send(diff(2), diff(3))
        heights = []
        async for book in books:
            heights.append(book.height)
            if book.height == 3:
                break
    assert heights == [2, 3]
    assert [book async for book in books] == []


def test_another_thread_can_end_it(settings, publisher):
    publisher.send(START)
    books = btc(settings)
    next(books)
    closer = threading.Timer(0.05, books.close)
    closer.start()
    assert list(books) == []
    closer.join()


def test_mistaken_names_get_the_closest_known_ones(settings, publisher):
    with pytest.raises(DepthlineError, match=r"has no topic t\w+\.book-diffs: start the pipeline"):
        next(btc(settings))
    publisher.send(START, START | {"symbol": "ETH"})
    with pytest.raises(DepthlineError, match=r"there is no feed HL\. Did you mean hl\?"):
        next(subscribe(settings.kafka, feed="HL"))
    with pytest.raises(DepthlineError, match=r"feed hl has no symbol eth\. Did you mean ETH\?"):
        next(subscribe(settings.kafka, feed="hl", symbols=["BTC", "eth"]))
    with pytest.raises(DepthlineError, match="symbols is empty"):
        subscribe(settings.kafka, feed="hl", symbols=[])


def test_a_feed_that_is_starting_is_waited_for(settings, publisher):
    publisher.create(topics.BOOK_DIFFS)
    publisher.create(topics.raw("hl"))
    with subscribe(settings.kafka, feed="hl", symbols="BTC") as books:
        assert next(books).status == "down"
        publisher.send(START)
        assert next(books).status == "live"


@pytest.mark.parametrize(
    ("location", "problem"),
    [
        ("no-such.toml", "is not HOST:PORT, a config file or"),
        (KafkaSettings(), "bootstrap_servers is not set"),
    ],
)
def test_a_location_that_names_no_broker(location, problem):
    with pytest.raises(DepthlineError, match=problem):
        next(subscribe(location, feed="hl"))


@pytest.mark.slow
def test_an_unreachable_broker():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(DepthlineError, match=f"cannot reach Kafka at {address}: .*refused"):
            next(subscribe(address, feed="hl"))


def test_a_script_needs_no_faust_or_clickhouse_and_may_exit_without_closing(publisher, config):
    publisher.send(START)
    script = f"""
import sys
before = set(sys.modules)
import depthline
assert set(sys.modules) - before == {{"depthline"}}
books = depthline.subscribe({str(config)!r}, feed="hl")
print(next(books).best_bid.price)
heavy = ("faust", "aiokafka", "clickhouse_connect", "chdb", "depthline.sinks", "depthline.processors")
assert not sys.modules.keys() & heavy
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=config.parent)
    assert (done.returncode, done.stdout, done.stderr) == (0, "10\n", "")


def test_a_partition_that_is_changing_leader_is_waited_for(settings, publisher, monkeypatch):
    refusals, offsets = [KafkaError(KafkaError.NOT_LEADER_FOR_PARTITION)] * 2, Connection._offset_range

    def refuse_at_first(*arguments):
        if refusals:
            raise KafkaException(refusals.pop())
        return offsets(*arguments)

    monkeypatch.setattr(Connection, "_offset_range", refuse_at_first)
    publisher.send(START)
    with btc(settings) as books:
        assert (next(books).status, refusals) == ("live", [])
