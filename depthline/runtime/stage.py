"""What the command line hands to a running stage."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from confluent_kafka import KafkaException

from depthline.config.settings import Settings
from depthline.kafka.cluster import Unreachable

from .health import Health

T = TypeVar("T")

log = logging.getLogger(__name__)


class Stopped(Exception):
    """The stage was told to stop while it waited for a server."""


@dataclass
class Stage:
    """`settings` always names a Kafka broker and, for a sink, a ClickHouse server: local ones are running."""

    settings: Settings
    health: Health = field(default_factory=Health)
    stop: threading.Event = field(default_factory=threading.Event)

    def retry(self, attempt: Callable[[], T], *also: type[Exception]) -> T:
        """Repeat `attempt` until the server that it needs is there. Blocks; raises Stopped."""
        passing: tuple[type[Exception], ...] = (Unreachable, KafkaException, *also)
        while True:
            self.health.beat()
            try:
                return attempt()
            except passing as error:
                self.health.ready = False
                log.warning("%s; trying again", error)
            if self.stop.wait(1):
                raise Stopped
