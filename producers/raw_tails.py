"""Reads where each stream of a feed left off."""

from contextlib import closing
from time import monotonic
from typing import NamedTuple

from confluent_kafka import KafkaError, TopicPartition

from depthline.config.settings import KafkaSettings
from depthline.kafka import clients, errors
from depthline.kafka.cluster import Cluster
from depthline.records import avro, raw
from depthline.records.retirement import NOT_CONFIGURED

_LOOKBACK_MESSAGES = 8
"""The last message alone may be a processor's late `silence`, or from a producer that was being replaced."""
_READ_TIMEOUT_SECONDS = 20


class Tail(NamedTuple):
    """A raw partition's latest record. The defaults stand for one that has expired or cannot be read."""

    ts_recv: int = 0
    feed_type: str = ""
    """Also empty for a leg's record, since no other feed type takes over from a leg."""
    is_retired: bool = False
    ts_any_leg: int = 0
    """That record's `ts_recv` or, for a leg with no record in the partition, another leg's."""


def read_tails(
    settings: KafkaSettings, cluster: Cluster, topic: str, partitions: list[int], leg: str
) -> dict[int, Tail]:
    """Return the tail of each of the partitions that has ever had a record.

    For a `leg`, only its own records count, since the others have other clocks.

    Blocks; raises Unreachable, Refused or KafkaException.
    """
    starts = {
        partition: max(end - _LOOKBACK_MESSAGES, cluster.first_offset(topic, partition))
        for partition in partitions
        if (end := cluster.end_offset(topic, partition))
    }
    tails = dict.fromkeys(starts, Tail())
    if not starts:
        return tails
    name, unread = settings.topic_prefix + topic, set(starts)
    overrides = {"isolation.level": "read_uncommitted", "enable.partition.eof": True}
    with closing(clients.consumer(settings, overrides)) as consumer:
        consumer.assign([TopicPartition(name, *start) for start in starts.items()])
        deadline = monotonic() + _READ_TIMEOUT_SECONDS
        while unread:
            if monotonic() > deadline:
                raise errors.Unreachable(f"timed out reading the last records of {name} from Kafka")
            if (message := consumer.poll(0.2)) is None:
                continue
            partition = message.partition() or 0
            if (error := message.error()) is None:
                tails[partition] = max([tails[partition], *_tails_in(message.value() or b"", leg)])
            elif error.code() == KafkaError._PARTITION_EOF:
                unread.discard(partition)
            elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:  # it joins no group
                errors.raise_if_permanent(error, f"read {name}")
    return tails


def _tails_in(message: bytes, leg: str) -> list[Tail]:
    try:
        source, records = raw.unpack(message)
    except (avro.Malformed, avro.UnknownSchema):
        return []
    if leg and source.leg != leg:
        return [Tail(ts_any_leg=record.ts_recv) for record in records]
    retired, feed_type = ("close", NOT_CONFIGURED.encode()), "" if source.leg else source.type
    return [
        Tail(record.ts_recv, feed_type, (record.kind, record.payload) == retired, record.ts_recv)
        for record in records
    ]
