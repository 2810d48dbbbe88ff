from io import BytesIO

import fastavro
from hypothesis import example, given
from hypothesis import strategies as st

from depthline.records import numbers, wire

LONGS = st.integers(-(2**63), 2**63 - 1)
UNITS = st.integers(0, 10**38)
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 76, "scale": 18}


def by_fastavro(schema, value):
    out = BytesIO()
    fastavro.schemaless_writer(out, schema, value)
    return out.getvalue()


def test_longs_on_each_side_of_every_power_of_two():
    edges = [edge for bits in range(64) for edge in (2**bits - 1, -(2**bits), 2**bits >> 1)]
    assert [wire.long(edge) for edge in edges] == [by_fastavro("long", edge) for edge in edges]


@given(LONGS)
def test_a_long_is_read_back_from_the_middle_of_a_message(value):
    encoded = by_fastavro("long", value)
    assert wire.long(value) == encoded
    assert wire.read_long(b"\xff" + encoded + b"\xff", 1) == (value, 1 + len(encoded))


@given(st.none() | LONGS, st.text())
@example(0, "é" * 10_000)
def test_optional_longs_and_strings(value, text):
    assert wire.optional_long(value) == by_fastavro(["null", "long"], value)
    assert wire.string(text) == by_fastavro("string", text)


@given(UNITS, UNITS)
@example(127, 128)
@example(0, 255)
def test_decimals_are_read_by_fastavro_and_sort_as_their_numbers(one, other):
    for units in (one, other):
        assert fastavro.schemaless_reader(BytesIO(wire.decimal(units)), DECIMAL) == numbers.to_decimal(units)
    assert (wire.decimal(one) < wire.decimal(other)) == (one < other)
