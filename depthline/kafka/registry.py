"""A client for a Confluent-compatible schema registry."""

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from depthline.config.settings import KafkaSettings
from depthline.runtime.errors import DepthlineError

from .cluster import Unreachable

_NO_SUCH_SCHEMA = 40403
_INCOMPATIBLE_OR_INVALID = (409, 422)


class SchemaRegistry:
    """Both methods block, and raise Unreachable for any error that may be retried."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._url = settings.schema_registry_url
        if "@" in self._url or not self._url.startswith(("http://", "https://")):
            raise DepthlineError(
                "kafka.schema_registry_url must start with http:// or https:// and hold no credentials; "
                "set schema_registry_username and schema_registry_password"
            )
        config = {"url": self._url, "timeout": 5, "max.retries": 0}
        if username := settings.schema_registry_username:
            config["basic.auth.user.info"] = f"{username}:{settings.schema_registry_password}"
        self._client = SchemaRegistryClient(config)

    def register(self, subject: str, text: str) -> int:
        """Register a schema and return its id.

        Idempotent. Raises DepthlineError if the registry rejects it.
        """
        try:
            return int(self._client.register_schema(subject, Schema(text, "AVRO")))
        except Exception as error:
            if isinstance(error, SchemaRegistryError) and error.http_status_code in _INCOMPATIBLE_OR_INVALID:
                raise DepthlineError(f"the schema registry refuses {subject}: {error}") from None
            raise self._unreachable(error) from None

    def fetch(self, schema_id: int) -> str | None:
        """The schema's text, or None if the registry says that it has no such id."""
        if schema_id >= 2**31:  # ids are signed, and the registry would not recognise the path
            return None
        try:
            if text := self._client.get_schema(schema_id).schema_str:
                return text
        except Exception as error:
            if isinstance(error, SchemaRegistryError) and error.error_code == _NO_SUCH_SCHEMA:
                return None
            raise self._unreachable(error) from None
        raise self._unreachable("its reply holds no schema")

    def _unreachable(self, cause: object) -> Unreachable:
        """Wrap any error, since the client raises those of whichever HTTP library is installed."""
        self._client.clear_caches()  # it caches even an invalid reply
        return Unreachable(f"cannot reach the schema registry at {self._url}: {cause!s:.200}")
