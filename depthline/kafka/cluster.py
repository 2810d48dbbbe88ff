"""Topic administration: metadata, offsets, settings, creation and deletion."""

import logging
from collections.abc import Iterable, Mapping
from functools import partial
from time import monotonic, sleep

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AclOperation,
    AlterConfigOpType,
    ClusterMetadata,
    ConfigEntry,
    ConfigResource,
    OffsetSpec,
    ResourceType,
)
from confluent_kafka.cimpl import NewPartitions

from depthline.config.settings import Settings

from . import clients, errors, layout, oauth, topics
from .creation import create_topics
from .errors import Unreachable

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 10
_CAUSES_BY_PRIORITY = (
    KafkaError._AUTHENTICATION,
    KafkaError._SSL,
    KafkaError._RESOLVE,
    KafkaError._TRANSPORT,
)
_NO_ANSWER = (
    "it closes the connection or does not answer; check the address, kafka.tls and kafka.sasl_mechanism"
)


class Cluster:
    """An admin client.

    Takes topic names without the prefix. Every method blocks, and may raise KafkaException.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._prefix = settings.kafka.topic_prefix
        self._errors: dict[int, KafkaError] = {}
        # Not a method, since the client would then keep this object, and so itself, until a collection.
        self._admin = clients.admin(settings.kafka, {"error_cb": partial(_remember, self._errors)})

    def partition_counts(self) -> dict[str, int]:
        """Every topic under the prefix with its partition count. Raises Unreachable, with the cause."""
        return {
            name.removeprefix(self._prefix): len(topic.partitions)
            for name, topic in self._metadata().topics.items()
            if name.startswith(self._prefix)
        }

    def brokers(self) -> list[tuple[str, int]]:
        """The host and port that each broker advertises. Raises Unreachable."""
        return [(str(broker.host), broker.port) for broker in self._metadata().brokers.values()]

    def ensure_topics(self, names: Iterable[str], streams: int = 1) -> None:
        """Create missing topics, and grow each raw topic among `names` to at least `streams` partitions.

        Raises Unreachable, or Refused if Kafka denies the request or `kafka.partitions` has changed.
        """
        wanted = {name: topics.spec(name, self._settings, streams) for name in names}
        deadline = monotonic() + _TIMEOUT_SECONDS
        while self._reconcile(wanted):
            if monotonic() > deadline:
                raise Unreachable("timed out waiting for the new topics to appear in Kafka's metadata")
            sleep(0.05)

    def validate_creation(self, names: Iterable[str]) -> str:
        """Ask whether the topics could be created. Says what would be left out; raises Refused."""
        wanted = {name: topics.spec(name, self._settings) for name in names}
        return create_topics(self._admin, self._settings.kafka, wanted, validate_only=True)

    def require_key_order(self, names: Iterable[str]) -> list[str]:
        """Raise Refused if a partition that was added to a topic holds messages. Notes any that are empty."""
        counts, notes = self.partition_counts(), []
        for name in names:
            if added := layout.added_partitions(self._settings, name, counts.get(name, 0)):
                is_used = any(self.end_offset(name, number) for number in added)
                notes.append(layout.judge_added(self._settings, name, added, is_used))
        return notes

    def unfit_settings(self, names: Iterable[str]) -> list[str]:
        """What must change in these topics' settings. Raises Refused without the right to read them."""
        resources = [ConfigResource(ResourceType.TOPIC, self._prefix + name) for name in names]
        replies = (
            self._admin.describe_configs(resources, request_timeout=_TIMEOUT_SECONDS) if resources else {}
        )
        unfit: list[str] = []
        for resource, reply in replies.items():
            with errors.refusals(f"show the settings of {resource.name}", right="DescribeConfigs"):
                config = {key: entry.value for key, entry in reply.result().items()}
            unfit += layout.unfit_settings(self._settings, resource.name.removeprefix(self._prefix), config)
        return unfit

    def limit_bytes(self, names: Iterable[str]) -> None:
        """Set the configured `retention.bytes`, if any, on topics that exist. Raises Refused."""
        key, resources = "retention.bytes", []
        for name in names:
            if value := topics.spec(name, self._settings).required.get(key):
                change = ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
                resources.append(
                    ConfigResource(ResourceType.TOPIC, self._prefix + name, incremental_configs=[change])
                )
        if resources:
            replies = self._admin.incremental_alter_configs(resources, request_timeout=_TIMEOUT_SECONDS)
            for resource, reply in replies.items():
                with errors.refusals(f"set {key} on {resource.name}", right="AlterConfigs"):
                    reply.result()

    def allowed_operations(self, names: Iterable[str]) -> dict[str, list[AclOperation]]:
        """What this user may do with each topic. Empty for a broker that does not say."""
        if not (full_names := [self._prefix + name for name in names]):
            return {}
        replies = self._admin.describe_topics(
            TopicCollection(full_names), request_timeout=_TIMEOUT_SECONDS, include_authorized_operations=True
        )
        return {
            name.removeprefix(self._prefix): reply.result().authorized_operations or []
            for name, reply in replies.items()
        }

    def topic_ids(self, names: Iterable[str]) -> dict[str, str]:
        """Each topic's id, which changes when the topic is deleted and created again."""
        collection = TopicCollection([self._prefix + name for name in names])
        replies = self._admin.describe_topics(collection, request_timeout=_TIMEOUT_SECONDS)
        return {
            name.removeprefix(self._prefix): str(reply.result().topic_id) for name, reply in replies.items()
        }

    def first_offset(self, topic: str, partition: int) -> int:
        return self._offset(topic, partition, OffsetSpec.earliest())

    def end_offset(self, topic: str, partition: int) -> int:
        """The high watermark. A `read_committed` consumer's end offset stops at any open transaction."""
        return self._offset(topic, partition, OffsetSpec.latest())

    def delete(self, names: Iterable[str]) -> None:
        for reply in self._admin.delete_topics([self._prefix + name for name in names]).values():
            reply.result()

    def _offset(self, topic: str, partition: int, spec: OffsetSpec) -> int:
        deadline = monotonic() + _TIMEOUT_SECONDS
        while True:
            (reply,) = self._admin.list_offsets(
                {TopicPartition(self._prefix + topic, partition): spec},
                isolation_level=IsolationLevel.READ_UNCOMMITTED,
                request_timeout=_TIMEOUT_SECONDS,
            ).values()
            try:
                return int(reply.result().offset)
            except KafkaException as error:
                if error.args[0].code() not in errors.LEADER_CHANGING or monotonic() > deadline:
                    raise
            sleep(0.02)

    def _reconcile(self, wanted: Mapping[str, topics.TopicSpec]) -> bool:
        """Request the topics and partitions that `wanted` has and the cluster lacks.

        True if there were any.
        """
        counts = self.partition_counts()
        layout.require_same_partitions(self._settings, counts, wanted)
        missing = {name: spec for name, spec in wanted.items() if not counts.get(name)}
        if left_out := create_topics(self._admin, self._settings.kafka, missing):
            log.warning("Kafka rejected optional topic settings, so its defaults apply: created %s", left_out)
        grow = [
            NewPartitions(self._prefix + name, spec.partitions)
            for name, spec in wanted.items()
            if name not in missing and counts[name] < spec.partitions
        ]
        replies = self._admin.create_partitions(grow, request_timeout=_TIMEOUT_SECONDS) if grow else {}
        for name, reply in replies.items():
            try:
                with errors.refusals(f"add partitions to {name}", right="Alter"):
                    reply.result()
            except KafkaException as error:
                if error.args[0].code() != KafkaError.INVALID_PARTITIONS:  # another stage was faster
                    raise
        return bool(missing or grow)

    def _metadata(self) -> ClusterMetadata:
        if tokens := oauth.token_source(self._settings.kafka):
            tokens.token()  # its error says more than the broker's would
        try:
            metadata = self._admin.list_topics(timeout=_TIMEOUT_SECONDS / 2)
        except KafkaException:
            self._admin.poll(0)
            raise self._unreachable() from None
        # Cleared only on success, since librdkafka reports a persistent error just once.
        self._admin.poll(0)
        self._errors.clear()
        return metadata

    def _unreachable(self) -> Unreachable:
        address = self._settings.kafka.bootstrap_servers
        cause = next((self._errors[code] for code in _CAUSES_BY_PRIORITY if code in self._errors), None)
        if cause is None:
            return Unreachable(f"cannot reach Kafka at {address}: {_NO_ANSWER}")
        if errors.is_sign_in_rejected(cause):
            return errors.SignInRejected(f"cannot sign in to Kafka at {address}: {errors.describe(cause)}")
        return Unreachable(f"cannot reach Kafka at {address}: {errors.describe(cause)}")


def _remember(errors_by_code: dict[int, KafkaError], error: KafkaError) -> None:
    errors_by_code[error.code()] = error
