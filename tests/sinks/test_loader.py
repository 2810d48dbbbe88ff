import sys
from io import BytesIO
from unittest.mock import patch

import fastavro
import pytest
from clickhouse_connect.driver.exceptions import DatabaseError

from depthline.kafka import topics
from depthline.records import avro
from depthline.sinks import loader
from tests.sinks.outputs import PRICE, SAMPLES, level_change


def encoded(kind, value):
    fastavro.schemaless_writer(out := BytesIO(), kind, value)
    return out.getvalue()


SCHEMA = avro.current(topics.BOOK_DIFFS)
SOUND = SCHEMA.write(level_change(1))
WIRE_PRICE = encoded({"type": "bytes", "logicalType": "decimal", "precision": 76, "scale": 18}, PRICE)
DAMAGED = {
    "empty": b"",
    "cut short": SOUND[:-9],
    "endless text": encoded("long", 2**31 - 1) + SOUND[1:],
    # Python's reader takes the rest; only ClickHouse refuses them.
    "too wide a number": SOUND.replace(WIRE_PRICE, encoded("bytes", bytes(33))),
    "a negative number": SOUND.replace(WIRE_PRICE, encoded("bytes", b"\xff")),
    "too long a varint": SOUND.replace(encoded("long", 987_654_321), b"\x80" * 11 + b"\x00"),
}


def bodies(count, rows=1):
    return [SCHEMA.write(level_change(number, rows)) for number in range(1, count + 1)]


def stored(db):
    return db.query("SELECT seq FROM book_diffs ORDER BY seq").result_columns[0]


def test_each_kind_of_unparsable_message_is_found_and_the_rest_are_stored(db):
    batch = bodies(600)
    places = dict(zip((0, 299, 300, 411, 412, 599), DAMAGED.values(), strict=True))
    for index, damaged in places.items():
        batch[index] = damaged

    refused = dict(loader.load(db, SCHEMA, batch))

    assert refused.keys() == places.keys()
    assert refused[411] == refused[412] == "A price or size is empty, negative or over 32 bytes"
    assert refused[599] == "Invalid Avro varint"
    assert stored(db) == [index + 1 for index in range(600) if index not in places]


def test_a_flood_of_unparsable_messages_costs_few_inserts(db):
    batch = bodies(2_000)
    batch[::2] = [DAMAGED["cut short"]] * 1_000

    with patch.object(db, "raw_insert", wraps=db.raw_insert) as insert:
        assert len(list(loader.load(db, SCHEMA, batch))) == 1_000

    assert insert.call_count < 30
    assert stored(db) == list(range(2, 2_001, 2))


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        ("MODIFY SETTING max_parts_in_total = 0", "TOO_MANY_PARTS"),
        # These two show only as the last block is written.
        ("ADD CONSTRAINT refusal CHECK feed = ''", "VIOLATED_CONSTRAINT"),
        ("MODIFY SETTING min_free_disk_ratio_to_perform_insert = 0.99999", "NOT_ENOUGH_SPACE"),
    ],
)
def test_the_servers_own_trouble_is_raised_and_never_blamed_on_a_message(db, trouble, cause):
    db.command(f"ALTER TABLE stored_book_diffs {trouble}")
    with pytest.raises(DatabaseError, match=cause):
        list(loader.load(db, SCHEMA, bodies(3)))


def test_python_does_nothing_for_each_row(db):
    def calls_to_load(batch):
        calls = []
        sys.setprofile(lambda *_: calls.append(None))
        try:
            assert not list(loader.load(db, SCHEMA, batch))
        finally:
            sys.setprofile(None)
        return len(calls)

    few, many = calls_to_load(bodies(2)), calls_to_load(bodies(2, rows=5_000))

    assert many < few + 500
    assert len(stored(db)) == 10_000


def test_a_dead_letter_that_is_replayed_in_other_words_is_still_one_row(db):
    schema, letter = avro.current(topics.DEAD_LETTERS), SAMPLES[topics.DEAD_LETTERS]
    letters = [letter, letter | {"cause": "in other words"}, letter | {"offset": None}]
    assert not list(loader.load(db, schema, [*map(schema.write, letters)]))
    assert db.query("SELECT offset FROM dead_letters ORDER BY offset").result_rows == [(41,), (None,)]
