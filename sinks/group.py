"""Reads and resets the sinks' group offsets. Each function blocks, and may raise KafkaException."""

from contextlib import closing

from confluent_kafka import ConsumerGroupTopicPartitions, KafkaError, KafkaException, TopicPartition

from depthline.config.settings import Settings
from depthline.kafka import clients, errors, topics
from depthline.kafka.cluster import Cluster

from .consumer import group_id

_TIMEOUT_SECONDS = 10


def has_offsets(settings: Settings) -> bool:
    """Whether any sink has committed an offset."""
    kafka = settings.kafka
    wanted = [
        TopicPartition(kafka.topic_prefix + topic, number)
        for topic in topics.OUTPUTS
        for number in range(kafka.partitions)
    ]
    # The admin client's call segfaults if the coordinator is not ready, as on a broker that has just started.
    with closing(clients.consumer(kafka, {"group.id": group_id(settings)})) as consumer:
        return any(position.offset >= 0 for position in consumer.committed(wanted, _TIMEOUT_SECONDS))


def rewind(settings: Settings, cluster: Cluster) -> None:
    """Move every offset to the oldest message that Kafka holds. Raises Unreachable while a sink runs."""
    cluster.ensure_topics(topics.OUTPUTS)
    starts = [
        TopicPartition(settings.kafka.topic_prefix + topic, partition, cluster.first_offset(topic, partition))
        for topic in topics.OUTPUTS
        for partition in range(settings.kafka.partitions)
    ]
    admin, request = clients.admin(settings.kafka), ConsumerGroupTopicPartitions(group_id(settings), starts)
    (reply,) = admin.alter_consumer_group_offsets([request], request_timeout=_TIMEOUT_SECONDS).values()
    try:
        if error := next(filter(None, (start.error for start in reply.result().topic_partitions)), None):
            raise KafkaException(error)
    except KafkaException as failure:
        if failure.args[0].code() == KafkaError.UNKNOWN_MEMBER_ID:
            raise errors.Unreachable(
                f"sink.take_over waits until the sinks that are in group {group_id(settings)} have stopped"
            ) from None
        raise
