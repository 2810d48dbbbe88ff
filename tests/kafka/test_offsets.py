"""Asking for a partition's offsets while its leader changes."""

from concurrent.futures import Future

import pytest
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from depthline.kafka import topics
from depthline.kafka.cluster import Cluster


def fail_once(monkeypatch, code):
    reply = Future()
    reply.set_exception(KafkaException(KafkaError(code)))

    def list_offsets(*_, **__):
        monkeypatch.undo()
        return {None: reply}

    monkeypatch.setattr(AdminClient, "list_offsets", list_offsets)


def test_only_a_changing_leader_is_waited_for(settings, monkeypatch):
    cluster = Cluster(settings)
    cluster.ensure_topics([topics.TRADES])
    for code in ("NOT_LEADER_FOR_PARTITION", "UNKNOWN_LEADER_EPOCH", "FENCED_LEADER_EPOCH"):
        fail_once(monkeypatch, getattr(KafkaError, code))
        assert cluster.end_offset(topics.TRADES, 0) == 0

    fail_once(monkeypatch, KafkaError.TOPIC_AUTHORIZATION_FAILED)
    with pytest.raises(KafkaException, match="TOPIC_AUTHORIZATION_FAILED"):
        cluster.end_offset(topics.TRADES, 0)
