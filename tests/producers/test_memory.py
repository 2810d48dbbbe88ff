"""A frame within the size limit, but made to be costly to decode, is published like any other."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from msgspec.structs import fields

from depthline.config.limits import MESSAGE_BYTES, MIB
from depthline.kafka import topics
from depthline.kafka.cluster import Cluster
from depthline.producers.envelopes import DECODE_ERRORS, envelope_reader
from depthline.producers.feeds import hydromancer_messages, hyperliquid, layerakira, sodex
from tests.support.waiting import until

SIZE = 120 * MIB
CHANNELS = ("hyperliquid", "layerakira", "sodex")
PRODUCER = """
import json, sys
from depthline.config.settings import KafkaSettings, Settings
from depthline.producers import stage
kafka, feeds = map(json.loads, sys.argv[1:])
stage.run(stage.Stage(Settings(kafka=KafkaSettings(**kafka), feeds=feeds)))
"""


def empty_lists(size):
    return b"[" + b"[]," * (size // 3) + b'"\xf0\x9f\x98\x80"]'


@pytest.mark.parametrize(
    "envelope", [hydromancer_messages.Envelope, hyperliquid._Envelope, layerakira._Envelope, sodex._Envelope]
)
def test_no_large_field_of_an_envelope_is_decoded(envelope):
    read, value = envelope_reader(envelope), empty_lists(MIB)
    for field in fields(envelope):
        frame = b'{"%s":%s}' % (field.encode_name.encode(), value)
        if field.name == "data":
            assert bytes(read(frame).data) == value
        else:
            with pytest.raises(DECODE_ERRORS, match="a field is over"):
                read(frame)


def costly_frame(feed):
    if feed == "l4-book":
        return b"\x0a\x80\x80\x80\x3c" + b"\x22\x00" * (SIZE // 2)  # a snapshot of empty bids
    if feed in ("l4-updates", "zstd"):
        return b"\x1a\x00" * (SIZE // 2)
    start = {
        "hydromancer": b'{"type":"error","message":',
        "hyperliquid": b'{"channel":"error","data":',
        "layerakira": b'{"id":',
        "sodex": b'{"op":"error","error":',
    }
    return start[feed] + empty_lists(SIZE) + b"}"


def cpu_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    "feed", ["hydromancer", "hyperliquid", "layerakira", "sodex", "l4-updates", "l4-book", "zstd"]
)
def test_a_costly_frame_takes_under_600_mb_and_5_s(settings, tables, venues, feed):
    venue = getattr(venues, feed, venues.quicknode)
    venues.pause()
    venues.hyperliquid.book_seconds = 1e6
    venues.quicknode.withhold_snapshots = True  # only messages up to the first snapshot are read
    table = {**tables[feed], "symbols": tables[feed]["symbols"][:1]}
    table.pop("fills", None)
    if feed in ("hyperliquid", "sodex"):  # a venue drops a client that is this far behind at its next frame
        table["statistics"] = False
    kafka = {
        "bootstrap_servers": settings.kafka.bootstrap_servers,
        "topic_prefix": settings.kafka.topic_prefix,
    }
    cluster = Cluster(settings)
    command = [sys.executable, "-c", PRODUCER, json.dumps(kafka), json.dumps({"costly": table})]
    with subprocess.Popen(command) as producer:
        try:
            until(lambda: venue.snapshot_requests and len(venue.subscribes) >= (3 if feed in CHANNELS else 1))
            before = cpu_seconds(producer.pid)
            venues.loop.call_soon_threadsafe(venue.clients[0].send, costly_frame(feed))
            until(lambda: cluster.end_offset(topics.raw("costly"), 0) > SIZE // MESSAGE_BYTES)
            status = Path(f"/proc/{producer.pid}/status").read_text()
            peak, seconds = (
                int(status.split("VmHWM:")[1].split()[0]) * 1024,
                cpu_seconds(producer.pid) - before,
            )
        finally:
            producer.kill()
    assert peak < 600e6
    assert seconds < 5
