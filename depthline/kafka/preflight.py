"""What `depthline check` tries on Kafka and the schema registry. It is safe beside a running pipeline."""

from collections.abc import Callable
from functools import cached_property, partial

from depthline.config.settings import Settings
from depthline.runtime.errors import DepthlineError

from . import errors, rights, topics
from .cluster import Cluster
from .framing import framing_for
from .version import minor_version

_UNSAFE_VERSIONS = {(4, 3), (4, 4)}


def checks(settings: Settings) -> dict[str, Callable[[], str]]:
    """Checks by name. Each blocks, and returns what it found or raises DepthlineError or KafkaException."""
    found: dict[str, Callable[[], str]] = {
        "kafka": lambda: "none is configured, so a local broker will be started"
    }
    if settings.kafka.bootstrap_servers:
        kafka = _KafkaChecks(settings)
        found = {
            "kafka": kafka.connection,
            "kafka version": partial(kafka.if_connected, kafka.version),
            "kafka topics": partial(kafka.if_connected, kafka.topics),
            "kafka rights": partial(kafka.if_connected, kafka.rights),
        }
    if settings.kafka.schema_registry_url:
        found["schema registry"] = partial(_check_registry, settings)
    return found


class _KafkaChecks:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._kafka = settings, settings.kafka
        self._needed = topics.of_pipeline(settings)
        self._existing: list[str] | None = None

    @cached_property
    def _cluster(self) -> Cluster:
        return Cluster(self._settings)

    def connection(self) -> str:
        counts = self._cluster.partition_counts()
        self._existing = [name for name in self._needed if name in counts]
        outputs = sum(name in counts for name in topics.OUTPUTS)
        return f"{self._kafka.bootstrap_servers}, with {outputs} of {len(topics.OUTPUTS)} output topics"

    def if_connected(self, check: Callable[[list[str]], str]) -> str:
        if self._existing is None:
            raise DepthlineError("skipped, since the connection failed")
        return check(self._existing)

    def version(self, _: list[str]) -> str:
        versions = {minor_version(self._kafka, *broker) for broker in self._cluster.brokers()}
        names = " and ".join(f"{major}.{minor}" for major, minor in sorted(filter(None, versions)))
        if versions & _UNSAFE_VERSIONS:
            raise DepthlineError(
                f"{names}. Kafka 4.3.0 to 4.4.0 can lose part of a transaction in a restart: use 4.2, or be "
                "sure that yours has the fix for KAFKA-20734: a broker does not report its patch release"
            )
        return names or "not Apache Kafka 4, so not a version that is known to be unsafe"

    def topics(self, existing: list[str]) -> str:
        missing = [name for name in self._needed if name not in existing]
        self._cluster.ensure_topics(existing)  # creates nothing, and raises if a partition count has changed
        findings = [f"{len(existing)} exist", *self._cluster.require_key_order(existing)]
        try:
            unfit = self._cluster.unfit_settings(existing)
        except errors.Refused:
            findings.append("their settings cannot be checked without DescribeConfigs")
        else:
            if unfit:
                raise DepthlineError("; ".join(unfit))
        if missing:
            left_out = self._cluster.validate_creation(missing)
            findings.append(f"{len(missing)} can be created{left_out and ': '}{left_out}")
        return "; ".join(findings)

    def rights(self, existing: list[str]) -> str:
        rights.require_topics(self._kafka, self._cluster, existing)
        for group in rights.GROUPS:
            rights.require_group(self._kafka, group)
        rights.require_transactions(self._kafka)
        return f"groups, transactions, and Read and Write on the {len(existing)} topics that exist"


def _check_registry(settings: Settings) -> str:
    framing = framing_for(settings.kafka)
    for topic in topics.OUTPUTS:
        framing.header(topic)
    return "it accepts our schemas"
