"""Asks the Kafka cluster about topics, and creates them."""

from collections.abc import Iterable
from concurrent.futures import Future
from time import monotonic, sleep
from typing import Any

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import OffsetSpec  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions, NewTopic

from depthline.config.settings import Settings
from depthline.runtime.errors import DepthlineError

from . import clients, topics

_TIMEOUT = 10
_TELLING = (KafkaError._AUTHENTICATION, KafkaError._SSL, KafkaError._RESOLVE, KafkaError._TRANSPORT)
_NO_ANSWER = "it hangs up or does not answer; check the address, kafka.tls and kafka.sasl_mechanism"
_RACE_LOST = (KafkaError.TOPIC_ALREADY_EXISTS, KafkaError.INVALID_PARTITIONS)
_REFUSED = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.INVALID_REPLICATION_FACTOR,
    KafkaError.POLICY_VIOLATION,
)


class Unreachable(DepthlineError):
    """Kafka did not answer, which may pass."""


class Cluster:
    """Takes topic names without the prefix. Every method blocks, and may raise KafkaException."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._prefix = settings.kafka.topic_prefix
        self._errors: dict[int, str] = {}
        self._admin = clients.admin(settings.kafka, {"error_cb": self._note})

    def partitions(self) -> dict[str, int]:
        """Every topic under the prefix with its partition count. Raises Unreachable, with the cause."""
        try:
            found = self._admin.list_topics(timeout=_TIMEOUT / 2).topics
        except KafkaException:
            self._admin.poll(0)
            cause = next((self._errors[code] for code in _TELLING if code in self._errors), _NO_ANSWER)
            raise Unreachable(
                f"cannot reach Kafka at {self._settings.kafka.bootstrap_servers}: {cause}"
            ) from None
        # Only now, since librdkafka does not repeat an error that goes on.
        self._admin.poll(0)
        self._errors.clear()
        return {
            name.removeprefix(self._prefix): len(topic.partitions)
            for name, topic in found.items()
            if name.startswith(self._prefix)
        }

    def ensure(self, names: Iterable[str], streams: int = 1) -> None:
        """Create what is missing, and give each raw topic among `names` at least `streams` partitions."""
        wanted = {name: topics.layout(name, self._settings, streams) for name in names}
        deadline = monotonic() + _TIMEOUT
        while self._bring_about(wanted):
            if monotonic() > deadline:
                raise Unreachable("Kafka does not show the topics that were just created")
            sleep(0.05)

    def topic_ids(self, names: Iterable[str]) -> dict[str, str]:
        """A topic gets a new id when it is deleted and created again."""
        collection = TopicCollection([self._prefix + name for name in names])
        replies = self._admin.describe_topics(collection, request_timeout=_TIMEOUT)
        return {
            name.removeprefix(self._prefix): str(reply.result().topic_id) for name, reply in replies.items()
        }

    def first_offset(self, topic: str, partition: int) -> int:
        return self._offset(topic, partition, OffsetSpec.earliest())

    def end_offset(self, topic: str, partition: int) -> int:
        """The true end. A `read_committed` consumer's own stops at anyone's open transaction."""
        return self._offset(topic, partition, OffsetSpec.latest())

    def delete(self, names: Iterable[str]) -> None:
        for reply in self._admin.delete_topics([self._prefix + name for name in names]).values():
            reply.result()

    def _offset(self, topic: str, partition: int, spec: OffsetSpec) -> int:
        deadline = monotonic() + _TIMEOUT
        while True:
            (reply,) = self._admin.list_offsets(
                {TopicPartition(self._prefix + topic, partition): spec},
                isolation_level=IsolationLevel.READ_UNCOMMITTED,
                request_timeout=_TIMEOUT,
            ).values()
            try:
                return int(reply.result().offset)
            except KafkaException as error:
                # A new partition is listed a moment before its leader serves it.
                if error.args[0].code() != KafkaError.NOT_LEADER_FOR_PARTITION or monotonic() > deadline:
                    raise
            sleep(0.02)

    def _bring_about(self, wanted: dict[str, topics.Layout]) -> bool:
        """Ask for whatever differs from `wanted`, and say whether anything did."""
        existing = self.partitions()
        replicas = self._settings.kafka.replication_factor or -1
        create, grow = [], []
        for name, layout in wanted.items():
            count = existing.get(name)
            if not count:
                create.append(
                    NewTopic(self._prefix + name, layout.partitions, replicas, config=layout.config)
                )
            elif layout.may_grow and count < layout.partitions:
                grow.append(NewPartitions(self._prefix + name, layout.partitions))
            elif not layout.may_grow and count != layout.partitions:
                raise DepthlineError(
                    f"topic {self._prefix}{name} has {count} partitions, not {layout.partitions}. "
                    "A changed count moves books between partitions and breaks their order: "
                    "put kafka.partitions back, or use a new kafka.topic_prefix"
                )
        if create:
            _await(self._admin.create_topics(create, request_timeout=_TIMEOUT))
        if grow:
            _await(self._admin.create_partitions(grow, request_timeout=_TIMEOUT))
        return bool(create or grow)

    def _note(self, error: KafkaError) -> None:
        self._errors[error.code()] = clients.describe(error)


def _await(replies: dict[str, "Future[Any]"]) -> None:
    for name, reply in replies.items():
        try:
            reply.result()
        except KafkaException as error:
            if error.args[0].code() in _REFUSED:
                raise DepthlineError(f"Kafka refuses to create {name}: {error.args[0].str()}") from None
            if error.args[0].code() not in _RACE_LOST:
                raise
