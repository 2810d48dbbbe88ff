from random import Random
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import asdict

from depthline.config.limits import MESSAGE_BYTES
from depthline.records import avro, raw
from depthline.records.record import Kind, Record, Source

SOURCE = Source("hl", "hydromancer-l2", 3, private=True)
COUNTS = st.integers(0, 2**63 - 1)
KINDS = st.sampled_from(get_args(Kind))
RECORDS = st.builds(Record, COUNTS, KINDS, st.binary(), st.text(), COUNTS, COUNTS, COUNTS)


def whole_records(messages):
    pending = []
    pieces = (piece for message in messages for piece in raw.unpack(message)[1])
    return [record for piece in pieces if (record := raw.join(pending, piece))]


def frame(ts_recv, size):
    return Record(ts_recv, "frame", Random(ts_recv).randbytes(size), connection=1, n=ts_recv)


@given(st.lists(RECORDS, min_size=1))
def test_small_records_share_a_message_that_is_plain_avro(records):
    plain = asdict(SOURCE) | {"records": [asdict(record) for record in records]}
    (message,) = raw.pack(SOURCE, records)

    assert avro.decode("raw", message) == plain
    assert raw.unpack(message) == raw.unpack(avro.encode("raw", plain)) == (SOURCE, records)


@pytest.mark.parametrize("size", [MESSAGE_BYTES, MESSAGE_BYTES + 1, 2 * MESSAGE_BYTES, 20_000_000])
def test_a_large_frame_arrives_whole_in_messages_that_a_default_broker_takes(size):
    records = [frame(1, 10), frame(2, size), frame(3, 10)]
    messages = list(raw.pack(SOURCE, records))

    assert max(map(len, messages)) < 1_000_000
    assert whole_records(messages) == records


def test_many_small_records_are_spread_over_messages():
    records = [Record(2**62 + n, "tick", connection=2**62, n=n, ts_sent=2**62) for n in range(40_000)]
    messages = list(raw.pack(SOURCE, records))

    assert max(map(len, messages)) < 1_000_000
    assert whole_records(messages) == records


@pytest.mark.parametrize("lost", range(3))
def test_a_frame_that_lacks_a_chunk_is_never_given(lost):
    maimed = list(raw.pack(SOURCE, [frame(1, 3 * MESSAGE_BYTES)]))
    del maimed[lost]
    following = frame(2, 3 * MESSAGE_BYTES)

    assert whole_records([*maimed, *raw.pack(SOURCE, [following])]) == [following]


def test_a_repeated_chunk_does_no_harm():
    record = frame(1, 3 * MESSAGE_BYTES)
    first, second, third = raw.pack(SOURCE, [record])
    assert whole_records([first, first, second, second, third, third]) == [record]


def test_a_message_that_is_cut_short_or_runs_on_is_malformed():
    (message,) = raw.pack(SOURCE, [frame(1, 20), frame(2, 20)])
    for damaged in [message + b"\x00", *(message[:end] for end in range(len(message)))]:
        with pytest.raises(avro.Malformed):
            raw.unpack(damaged)
