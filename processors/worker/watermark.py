"""An offset up to which a raw partition is known to have output, kept outside the progress topic.

It distinguishes lost progress from a new partition. It is committed after the transaction, to a group that
has no members, so it is never ahead of the output. Faust's group can be: it also commits skipped messages.
"""

import logging

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from depthline.config.settings import KafkaSettings
from depthline.kafka import clients, errors, topics
from depthline.kafka.cluster import Cluster

log = logging.getLogger(__name__)

GROUP = "progress"

_TIMEOUT_SECONDS = 10


class Watermark:
    """Its methods block."""

    def __init__(self, settings: KafkaSettings, cluster: Cluster, topic: str, partition: int) -> None:
        self._cluster, self._topic, self._partition = cluster, topic, partition
        self._full_name = settings.topic_prefix + topic
        # The admin client's group calls can abort the process when a broker restarts (librdkafka 4605).
        limits = dict.fromkeys(("session.timeout.ms", "socket.timeout.ms"), _TIMEOUT_SECONDS * 1000)
        self._consumer = clients.consumer(settings, limits | {"group.id": settings.topic_prefix + GROUP})

    def write(self, topic_id: str, offset: int) -> None:
        """Only logs an error, since the output does not depend on it."""
        try:
            ids = " ".join([topic_id, *self._output_ids()])
            position = TopicPartition(self._full_name, self._partition, offset, ids)
            self._consumer.poll(0)  # serves its error reports
            self._consumer.commit(offsets=[position], asynchronous=False)
        except KafkaException as error:
            log.warning(
                "%s[%d]: cannot commit to the group '%s' under kafka.topic_prefix, so lost progress may go "
                "unnoticed: %s",
                *(self._topic, self._partition, GROUP, errors.describe(error)),
            )

    def read(self, topic_id: str) -> int:
        """0 if there is none, or if the raw topic or all the output topics have been recreated since."""
        try:
            (found,) = self._consumer.committed(
                [TopicPartition(self._full_name, self._partition)], _TIMEOUT_SECONDS
            )
            if found.error:
                raise KafkaException(found.error)
        except KafkaException as error:
            if error.args[0].code() == KafkaError.GROUP_AUTHORIZATION_FAILED:  # `write` logs it
                return 0
            raise
        ids = set((found.metadata or "").split())
        return found.offset if topic_id in ids and ids & self._output_ids() else 0

    def close(self) -> None:
        self._consumer.close()

    def _output_ids(self) -> set[str]:
        return set(self._cluster.topic_ids(topics.OUTPUTS).values())
