"""A session's messages on their way into ClickHouse, with no Kafka between."""

from collections import defaultdict
from collections.abc import Iterable

from clickhouse_connect.driver import Client

from depthline.config.limits import MIB
from depthline.kafka import topics
from depthline.processors.outbox import Message
from depthline.records import avro
from depthline.runtime.errors import DepthlineError
from depthline.sinks import loader

_FULL_BYTES = 16 * MIB
# No producer can answer a request, and the view `latest_quotes` needs no table of its own.
_NOT_STORED = (topics.CONTROL, topics.LATEST_QUOTES)


class Batch:
    def __init__(self) -> None:
        self.bodies: dict[str, list[bytes]] = defaultdict(list)
        """By topic."""
        self._size = 0

    @property
    def is_full(self) -> bool:
        return self._size > _FULL_BYTES

    def add(self, messages: Iterable[Message]) -> None:
        for topic, _, body in messages:
            if topic not in _NOT_STORED:
                self.bodies[topic].append(body)
                self._size += len(body)

    def insert(self, client: Client) -> None:
        """Blocks. Raises DepthlineError or ClickHouseError."""
        for topic, bodies in self.bodies.items():
            for _, cause in loader.load(client, avro.current(topic), bodies):
                raise DepthlineError(f"ClickHouse refused a {topic} message: {cause}")
