"""The tables that migrations make from a flat schema."""

import pytest

from depthline.kafka import topics
from tests.conftest import unique
from tests.sinks.outputs import SAMPLES
from tests.sql.market import EARLIER, at
from tests.sql.recording import load_topic
from tests.sql.results import ask, assert_rows


def sample(topic, feed, **changed):
    times = {name: at(EARLIER) for name in ("ts_recv", "ts_event") if name in SAMPLES[topic]}
    return SAMPLES[topic] | times | {"feed": feed} | changed


def rows(stored, topic, feed):
    return ask(stored, f"SELECT * FROM {topics.table_name(topic)} WHERE feed = '{feed}' ORDER BY ALL")


@pytest.mark.parametrize(
    ("topic", "other"),
    [
        (topics.EXECUTIONS, {"side": "sell"}),
        (topics.LIQUIDATIONS, {"user": "0xdef"}),
        (topics.DERIVATIVE_TICKER, {"ts_event": at(EARLIER) + 1}),
        (topics.FUNDING, {"ts_event": at(EARLIER) + 1}),
        (topics.ORDER_STATUSES, {"order_id": 10}),
        (topics.TRADE_STATUS, {"leg": "second"}),
    ],
)
def test_every_field_is_stored_and_two_records_of_one_time_are_two_rows(stored, topic, other):
    feed = unique("f")
    messages = [sample(topic, feed), sample(topic, feed, **other)]
    for _ in range(2):
        load_topic(stored, topic, messages)
    assert_rows(rows(stored, topic, feed), messages)


@pytest.mark.parametrize("topic", topics.BY_VENUE_TIME)
def test_of_a_record_that_the_venue_sent_again_the_first_arrival_is_kept(stored, topic):
    feed = unique("f")
    for delay in (5, 0, 9):
        load_topic(stored, topic, [sample(topic, feed, ts_recv=at(EARLIER) + delay)])
    assert_rows(rows(stored, topic, feed), [sample(topic, feed)])
