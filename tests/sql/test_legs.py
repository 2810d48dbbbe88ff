import pytest

from tests.conftest import unique
from tests.sql.market import EARLIER, at
from tests.sql.recording import load_topic
from tests.sql.results import ask, assert_rows


def test_leg_latency_counts_only_the_blocks_that_several_legs_delivered(stored):
    rows = ask(stored, "SELECT * FROM leg_latency(feed = 'hl', start = '2026-05-05', end = '2026-05-07')")
    assert [tuple(row.values()) for row in rows] == [
        ("hydro", 4, 1, 0.25, 10, 40, 49.8),
        ("qn", 4, 3, 0.75, 40, 10, 10),
    ]


@pytest.mark.parametrize(
    ("topic", "fields"),
    [
        ("leg-status", {"symbol": "BTC", "status": "down", "reason": "closed"}),
        ("leg-arrivals", {"stream": 0, "height": 7, "is_first": False}),
        ("disagreements", {"symbol": "BTC", "height": 7, "ts_start": None, "ts_end": None}),
    ],
)
def test_two_legs_at_one_time_are_two_rows_however_often_they_are_loaded(stored, topic, fields):
    feed, last_year = unique("f"), at(EARLIER)
    shared = {"feed": feed, "venue": "hyperliquid", "ts_recv": last_year} | fields
    messages = [shared | {"leg": leg} for leg in ("hydro", "qn")]
    for _ in range(2):
        load_topic(stored, topic, messages)
    query = f"SELECT * FROM {topic.replace('-', '_')} WHERE feed = '{feed}' ORDER BY leg"
    assert_rows(ask(stored, query), messages)
