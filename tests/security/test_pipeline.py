"""Every stage as a real process, over TLS and SASL, with secrets planted wherever one can go."""

import os
from contextlib import ExitStack, closing, contextmanager

import pytest
from confluent_kafka import TopicPartition
from msgspec.structs import replace

from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster
from depthline.query import database
from depthline.records import capture
from depthline.simulator import Shape, Venues
from depthline.simulator.layerakira_auth import PRIVATE_KEY
from depthline.sinks.migrations import migrate
from tests.conftest import unique
from tests.support.commands import Command, write_config
from tests.support.waiting import until

pytestmark = pytest.mark.slow

TOKEN = "planted-venue-token"
LIVE_RUNS = "SELECT feed, uniqExact(run) FROM top_of_book WHERE status = 'live' GROUP BY feed"


@contextmanager
def pipeline(folder, settings):
    """Logs all it can, since that is where a secret would most likely show."""
    migrate(settings.clickhouse)
    config = write_config(folder / "depthline.toml", settings)
    env = os.environ | {"DEPTHLINE_LOG_LEVEL": "debug"}
    with ExitStack() as stack:
        yield [
            stack.enter_context(Command(folder, name, config, listen=True, env=env))
            for name in ("produce", "process", "sink")
        ]


def await_live(settings, runs):
    with database.connect(settings.clickhouse) as db:
        until(
            lambda: sum(n >= runs for _, n in db.query(LIVE_RUNS).result_rows) == len(settings.feeds),
            interval=0.5,
        )


def everything_on_topics(settings):
    cluster = Cluster(settings)
    uncommitted = {"isolation.level": "read_uncommitted", "enable.partition.eof": True}
    with closing(clients.consumer(settings.kafka, uncommitted)) as consumer:
        for topic, count in cluster.partition_counts().items():
            consumer.assign([TopicPartition(settings.kafka.topic_prefix + topic, n, 0) for n in range(count)])
            values = []
            while count:
                if (message := consumer.poll(60)).error():
                    count -= 1
                else:
                    values.append(message.value() or b"")
            yield topic, b"".join(values)


def captured(folder, feed):
    """A capture of the whole feed, with its base64 undone."""
    path = folder / f"{feed}.jsonl"
    with Command(folder, "record", path, "--feed", feed, "--private", "--config", "depthline.toml") as record:
        assert record.process.wait() == 0
    return path.read_bytes() + b"".join(record.payload for _, record in capture.read(path))


@pytest.fixture
def venues():
    venues = Venues(shape=Shape(["BTC"], orders=100, diffs_per_block=5), history=False)
    venues.hydromancer.token = venues.quicknode.token = TOKEN
    with venues.in_thread():
        yield venues


@pytest.fixture
def own_database(secured_clickhouse):
    return replace(secured_clickhouse, database=unique("test_"))


@pytest.mark.parametrize(
    "way", [("SASL_SSL", "PLAIN"), ("SASL_PLAINTEXT", "SCRAM-SHA-256"), ("SSL",)], ids=" ".join
)
def test_books_flow_with_each_way_of_signing_in(tmp_path, secured, own_database, venues, way):
    settings = replace(secured(*way), clickhouse=own_database, feeds=venues.sodex.feed_tables())
    with pipeline(tmp_path, settings):
        await_live(settings, runs=1)


def test_no_secret_reaches_a_log_a_metric_a_topic_or_a_capture(tmp_path, secured, own_database, venues):
    settings = replace(
        secured("SASL_SSL", "SCRAM-SHA-512"), clickhouse=own_database, feeds=venues.feed_tables()
    )
    sign_in = venues.layerakira.auth
    with pipeline(tmp_path, settings) as stages:
        await_live(settings, runs=1)
        issued = {*sign_in.jwts, sign_in.listen_key}
        # Errors are what quote addresses and headers, so have every credential refused.
        venues.layerakira.expire_jwt()
        for venue in venues.all:
            venue.disconnect()
        await_live(settings, runs=2)
        issued |= {*sign_in.jwts, sign_in.listen_key}
        for venue in (venues.hydromancer, venues.quicknode):
            venue.token = "another"
            venue.disconnect()
            for feed in venue.feed_tables():
                stages[0].await_log(f"feed {feed}: not authenticated")
        places = {f"metrics {stage.address}": stage.metrics.encode() for stage in stages}
    assert [stage.process.returncode for stage in stages] == [0, 0, 0]

    places |= {f"log {stage.address}": (stage.log + stage.output).encode() for stage in stages}
    for feed in settings.feeds:
        places[f"capture {feed}"] = captured(tmp_path, feed)
    with Command(tmp_path, "check", "depthline.toml") as check:
        assert check.process.wait() == 1  # the tokens are still refused
    places["check"] = (check.log + check.output).encode()
    places |= everything_on_topics(settings)
    assert all(places[topic] for topic in topics.of_feeds(settings))
    planted = {
        TOKEN,
        settings.kafka.password,
        own_database.password,
        PRIVATE_KEY[2:],
        str(int(PRIVATE_KEY, 16)),
    }
    assert len(issued) >= 4
    assert [
        place for place, text in places.items() if any(s.encode() in text for s in planted | issued)
    ] == []
