"""Damaged frames: a decoder never throws, and never leaves a book live after skipping a change."""

import json
from random import Random

import pytest

from depthline.kafka import topics
from depthline.protos import orderbook_pb2 as proto
from tests.processors.scripts import FEED_TYPES, Script

ABSENT = object()
JUNK = [
    ABSENT,
    None,
    True,
    -1,
    "",
    "NaN",
    "-1",
    "1e400",
    "0." + "1" * 19,
    "9" * 21,
    "x" * 300,
    2**70,
    {},
    [[]],
]

# These mean something: a side that did not change, an order that went to the back, a block with no statuses.
OPTIONAL = {"b", "a", "bids", "asks", "insertBefore", "order_statuses", "msg_ids_start"}


@pytest.mark.parametrize("feed_type", FEED_TYPES)
def test_a_value_that_makes_no_sense_never_leaves_a_wrong_book_live(feed_type):
    rng, script, spoiled = Random(feed_type), Script(feed_type), 0
    for _ in range(250):
        rig = script.rig()
        first, *rest = script.step()
        for frame in (_mutated(feed_type, first, rng), *rest, *script.step(), *script.step()):
            rig.frame(frame)
            script.check(rig)
        spoiled += any(note.kind == "gap" for note in rig.notes)
    assert spoiled > 50


@pytest.mark.parametrize("feed_type", FEED_TYPES)
def test_damaged_bytes_in_any_record_give_sound_messages_and_the_books_recover(feed_type):
    rng, script = Random(feed_type), Script(feed_type)
    rig = script.rig()
    for _ in range(300):
        kind, payload, symbol = rng.choice([*script.snapshots(), ("frame", script.step()[0], "")])
        damaged = bytearray(payload[: rng.choice([len(payload), rng.randrange(len(payload))])])
        for _ in range(rng.randrange(4) if damaged else 0):
            damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        given = rig.record(
            rng.choice([kind] * 5 + ["snapshot", "reference", "open"]), bytes(damaged), symbol=symbol
        )
        assert len(given[topics.DEAD_LETTERS]) <= 1
    assert rig.sent(topics.DEAD_LETTERS)
    rig.open(symbols=list(script.symbols.values()))
    script.give(rig, script.snapshots())
    script.check_current(rig)


def _mutated(feed_type, frame, rng):
    if feed_type == "quicknode-l4-updates":
        message = proto.L4BookUpdatesUpdate.FromString(frame)
        field = rng.choice(["diff_type", "coin", "side", "px", "sz"])
        junk = {"diff_type": [0, 9], "coin": ["", "x" * 300]}.get(field) or [
            j for j in JUNK if type(j) is str
        ]
        setattr(rng.choice(message.diffs), field, rng.choice(junk))
        return message.SerializeToString()
    if feed_type == "quicknode-l4-book":
        message = proto.L4BookUpdate.FromString(frame)
        message.diff.data = _mutated_json(message.diff.data, rng)
        return message.SerializeToString()
    return _mutated_json(frame, rng).encode()


def _mutated_json(text, rng):
    document = json.loads(text)
    while True:
        parent, key = rng.choice(list(_places(document)))
        junk = rng.choice(JUNK)
        is_undetectable = (
            (junk is ABSENT and type(parent) is list and type(parent[key]) in (list, dict))
            or (key in OPTIONAL and junk in (ABSENT, None))
            or (key == "coin" and junk in ("NaN", "-1", "1e400", "0." + "1" * 19, "9" * 21))
        )
        if not is_undetectable:
            break
    if junk is ABSENT:
        del parent[key]
    else:
        parent[key] = junk
    return json.dumps(document)


def _places(node):
    if type(node) in (dict, list):
        for key in node if type(node) is dict else range(len(node)):
            yield node, key
            yield from _places(node[key])
