"""The header before the Avro body on an output topic. Each topic's schema has the topic's name."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from fastavro.schema import SchemaParseException

from depthline.config.settings import KafkaSettings
from depthline.records import avro

if TYPE_CHECKING:
    from .registry import SchemaRegistry

_CONFLUENT_MAGIC = b"\x00"
_CONFLUENT_HEADER_BYTES = 5


class Framing:
    """Avro single-object encoding."""

    def header(self, topic: str) -> bytes:
        """The bytes to put before a body of the topic's current schema."""
        return avro.current(topic).header

    def split(self, topic: str, message: bytes) -> tuple[avro.Schema, bytes]:
        """The writer's schema and the body, in either framing. Raises Malformed or UnknownSchema."""
        if message.startswith(_CONFLUENT_MAGIC) and len(message) > _CONFLUENT_HEADER_BYTES:
            body = message[_CONFLUENT_HEADER_BYTES:]
            return self._schema_for_id(topic, int.from_bytes(message[1:_CONFLUENT_HEADER_BYTES]), body), body
        return avro.split(topic, message)

    def decode(self, topic: str, message: bytes) -> dict[str, Any]:
        """Decode a message of either framing. Raises Malformed or UnknownSchema."""
        schema, body = self.split(topic, message)
        return schema.read(body)

    def _schema_for_id(self, topic: str, schema_id: int, body: bytes) -> avro.Schema:
        raise _unknown_id_error(topic, body, "has Confluent framing: set kafka.schema_registry_url")


class ConfluentFraming(Framing):
    """Confluent's wire format: a zero byte, then the schema's id in a registry.

    Every method may block on the registry, and may raise Unreachable.
    """

    def __init__(self, registry: "SchemaRegistry", settings: KafkaSettings) -> None:
        self._registry = registry
        self._prefix = settings.topic_prefix
        self._precision = settings.schema_registry_precision
        self._schemas: dict[tuple[str, int], avro.Schema] = {}

    def header(self, topic: str) -> bytes:
        text = avro.current(topic).with_precision(self._precision).text
        schema_id = self._registry.register(f"{self._prefix}{topic}-value", text)
        return _CONFLUENT_MAGIC + schema_id.to_bytes(_CONFLUENT_HEADER_BYTES - 1)

    def _schema_for_id(self, topic: str, schema_id: int, body: bytes) -> avro.Schema:
        if (topic, schema_id) not in self._schemas:
            self._schemas[topic, schema_id] = self._fetch_schema(topic, schema_id, body)
        return self._schemas[topic, schema_id]

    def _fetch_schema(self, topic: str, schema_id: int, body: bytes) -> avro.Schema:
        text = self._registry.fetch(schema_id)
        if text is None:
            raise _unknown_id_error(
                topic, body, f"has schema id {schema_id}, which the registry lacks: use the writer's registry"
            )
        # A registry may reformat a schema, so compare fingerprints. It may also hold ones that are not Avro.
        with suppress(SchemaParseException, ValueError, KeyError, TypeError):
            header = avro.Schema(topic, text).header
            for schema in avro.versions(topic):
                if schema.header == header:
                    return schema
        raise avro.UnknownSchema(
            f"a {topic} message has a schema that this release does not know "
            f"(registry id {schema_id}): upgrade Depthline"
        )


def framing_for(settings: KafkaSettings) -> Framing:
    """Confluent framing if a schema registry is configured, or else single-object encoding."""
    if not settings.schema_registry_url:
        return Framing()
    from .registry import SchemaRegistry  # its HTTP client is slow to import

    return ConfluentFraming(SchemaRegistry(settings), settings)


def _unknown_id_error(topic: str, body: bytes, problem: str) -> Exception:
    """UnknownSchema if the body is valid, or else Malformed.

    So a wrong setting does not dead-letter valid messages, and a stray zero byte does not stop a sink.
    """
    for schema in avro.versions(topic):
        with suppress(avro.Malformed):
            schema.read(body)
            return avro.UnknownSchema(f"a {topic} message {problem}")
    return avro.Malformed(f"not a {topic} message: its header names no schema")
