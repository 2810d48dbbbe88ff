"""Tests the ACLs that the stages need. Nothing here joins a group, stores an offset or fences a stage."""

from collections.abc import Iterable
from contextlib import closing
from time import monotonic, sleep

from confluent_kafka import KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AclOperation  # type: ignore[attr-defined]

from depthline.config.settings import KafkaSettings

from . import clients, errors
from .cluster import Cluster

GROUPS = ("processor", "progress", "sink")

_PROBE = "check"
"""The name of a topic that does not exist, and of a transactional id that no stage has."""
_TIMEOUT_SECONDS = 10
_GROUP_ALLOWED = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_AUTHORIZATION_FAILED)


def require_topics(settings: KafkaSettings, cluster: Cluster, existing: Iterable[str]) -> None:
    """Blocks; raises Refused or KafkaException. Passes on a broker that does not list a user's rights."""
    for name, allowed in cluster.allowed_operations(existing).items():
        needed = (AclOperation.READ, AclOperation.WRITE)
        if allowed and (lacking := [right.name.title() for right in needed if right not in allowed]):
            raise errors.Refused(
                f"allow {' and '.join(lacking)} on the topics under kafka.topic_prefix, "
                f"such as {settings.topic_prefix}{name}"
            )


def require_group(settings: KafkaSettings, group: str) -> None:
    """Commits an offset of a topic that does not exist: a broker looks at the right to the group first.

    Blocks; raises Refused or KafkaException.
    """
    name = settings.topic_prefix + group
    limits = dict.fromkeys(("session.timeout.ms", "socket.timeout.ms"), _TIMEOUT_SECONDS * 1000)
    options = limits | {"group.id": name, "error_cb": lambda _: None}
    with closing(clients.consumer(settings, options)) as consumer:
        position = TopicPartition(settings.topic_prefix + _PROBE, 0, 0)
        deadline = monotonic() + 3 * _TIMEOUT_SECONDS
        while True:
            try:
                consumer.committed([position], _TIMEOUT_SECONDS)
                consumer.commit(offsets=[position], asynchronous=False)
                return
            except KafkaException as error:
                if error.args[0].code() in _GROUP_ALLOWED:
                    return
                errors.raise_if_permanent(error, f"let this user into the group {name}")
                if monotonic() > deadline:
                    raise errors.Unreachable(
                        f"Kafka's group coordinator is unavailable: {errors.describe(error)}"
                    ) from None
            sleep(0.2)  # a new cluster first creates its offsets topic


def require_transactions(settings: KafkaSettings) -> None:
    """Blocks; raises Refused or KafkaException."""
    options = {"transactional.id": settings.topic_prefix + _PROBE, "error_cb": lambda _: None}
    producer = clients.producer(settings, options | {"transaction.timeout.ms": _TIMEOUT_SECONDS * 1000})
    try:
        producer.init_transactions(3 * _TIMEOUT_SECONDS)  # a new cluster first creates its transaction log
    except KafkaException as error:
        errors.raise_if_permanent(error, "start transactions")
        raise errors.Unreachable(
            f"cannot initialize Kafka transactions: {errors.describe(error)}; with fewer than three brokers, "
            "lower transaction.state.log.replication.factor and transaction.state.log.min.isr"
        ) from None
