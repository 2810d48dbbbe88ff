"""A topic prefix belongs to one database, since the sinks of two would each get a part of the messages.

The `owner` topic is a log of claims. The first is valid, and after it only one that names the claim in force.
Every reader sees the same order, so of two claims that are made at once, the same one wins for all.
"""

import logging
import secrets

import msgspec
from clickhouse_connect.driver import Client
from confluent_kafka import KafkaError, KafkaException

from depthline.config.settings import Settings
from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.reader import PartitionReader
from depthline.runtime.errors import DepthlineError

from . import group, identity
from .identity import DatabaseId

log = logging.getLogger(__name__)

UNCLAIMED = "unclaimed"
"""The placeholder claim id for sinks of an earlier release, which made no claims."""


class PrefixTaken(DepthlineError):
    """The prefix belongs to another database."""


class Claim(msgspec.Struct, frozen=True):
    """One record of the `owner` topic, as JSON."""

    id: str
    replaces: str | None
    database_id: DatabaseId
    database: str
    url: str
    """Like `database`, used only in error messages."""


class Ownership:
    """One database's claim to a topic prefix. `database_id` is None if the database does not exist yet.

    Every method blocks, and may raise KafkaException, Unreachable or ClickHouseError.
    """

    def __init__(self, settings: Settings, database_id: DatabaseId | None) -> None:
        self._settings = settings
        self._database_id = database_id
        self._cluster = Cluster(settings)
        self._end_read = 0

    def claim(self, client: Client) -> None:
        """Make the prefix this database's, unless it is already. Raises PrefixTaken."""
        self._cluster.ensure_topics([topics.OWNER])
        while not self.is_ours(owner := self.owner()):
            if replaced := self.claim_to_replace(owner, client):
                # Rewind first, so that a crash cannot leave the new owner without the old one's messages.
                group.rewind(self._settings, self._cluster)
                log.warning("sink: taking over the topic prefix, and loading all that Kafka still holds")
            self._append(replaced)

    def is_held(self) -> bool:
        """Whether the prefix is still this database's. One request, unless there are new claims."""
        return self._cluster.end_offset(topics.OWNER, 0) == self._end_read or self.is_ours(self.owner())

    def is_ours(self, owner: Claim | None) -> bool:
        return bool(owner and self._database_id and self._database_id.is_same(owner.database_id))

    def owner(self) -> Claim | None:
        """The current claim, or None."""
        if topics.OWNER not in self._cluster.partition_counts():
            return None
        start, end = self._cluster.first_offset(topics.OWNER, 0), self._cluster.end_offset(topics.OWNER, 0)
        owner = None
        with PartitionReader(self._settings.kafka, topics.OWNER) as reader:
            for message in reader.read(start, end):
                try:
                    claim = msgspec.json.decode(message.value() or b"", type=Claim)
                except msgspec.DecodeError:
                    raise DepthlineError(
                        f"offset {message.offset()} of {message.topic()} is not a sink's claim: "
                        "delete that topic, and the next sink to start writes it again"
                    ) from None
                if owner is None or claim.replaces == owner.id:
                    owner = claim
        self._end_read = end
        return owner

    def claim_to_replace(self, owner: Claim | None, client: Client | None) -> str | None:
        """The id of the other database's claim that `sink.take_over` names, or None if the prefix is free.

        Raises PrefixTaken. `client` is None for a database that does not exist yet.
        """
        settings = self._settings
        if owner:
            claim_id, holder = owner.id, f"{owner.database}, first seen at {owner.url}"
        elif group.has_offsets(settings) and not (
            client and identity.has_rows(client, settings.clickhouse.database)
        ):
            claim_id, holder = UNCLAIMED, "sinks have committed offsets, but this database is empty"
        else:
            return None
        if settings.sink.take_over == claim_id:
            return claim_id
        raise PrefixTaken(
            f"kafka.topic_prefix {settings.kafka.topic_prefix!r} belongs to another database ({holder}). "
            f"Give this deployment a prefix of its own. Or, if database {settings.clickhouse.database} "
            f'replaces that one, as after a restore, stop the old sinks and set sink.take_over = "{claim_id}"'
        )

    def _append(self, replaces: str | None) -> None:
        assert self._database_id
        kafka, clickhouse = self._settings.kafka, self._settings.clickhouse
        claim_id = f"claim-{secrets.token_hex(4)}"
        claim = Claim(claim_id, replaces, self._database_id, clickhouse.database, clickhouse.url)
        outcomes: list[KafkaError | None] = []
        # A repeated claim changes nothing, and its own key keeps each claim from being compacted away.
        producer = clients.producer(kafka, {"enable.idempotence": False, "message.timeout.ms": 10_000})
        producer.produce(
            kafka.topic_prefix + topics.OWNER,
            msgspec.json.encode(claim),
            key=claim.id,
            partition=0,
            on_delivery=lambda error, _: outcomes.append(error),
        )
        producer.flush()
        if outcomes[0]:
            raise KafkaException(outcomes[0])
