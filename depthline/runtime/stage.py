"""The context that the command line passes to a running stage."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from confluent_kafka import KafkaException

from depthline.config.settings import Settings
from depthline.kafka import errors

from .health import Health

T = TypeVar("T")

log = logging.getLogger(__name__)


class Stopped(Exception):
    """The stage was told to stop while it waited for a server."""


@dataclass
class Stage:
    """A stage's settings, health and stop signal.

    `settings` always names a Kafka broker and, for a sink, a ClickHouse server. Local ones are already
    running.
    """

    settings: Settings
    health: Health = field(default_factory=Health)
    stop: threading.Event = field(default_factory=threading.Event)

    def retry(self, attempt: Callable[[], T], *also_retriable: type[Exception]) -> T:
        """Call `attempt` until it succeeds, a second apart. Blocks; raises Stopped once `stop` is set.

        Retries on Unreachable, KafkaException and `also_retriable`, each of which marks the stage not ready.
        Raises DepthlineError for a permanent Kafka error.
        """
        while True:
            self.health.beat()
            try:
                return attempt()
            except (errors.Unreachable, KafkaException) as error:
                errors.raise_if_permanent(error)
                if isinstance(error, errors.SignInRejected) and not self.health.has_been_ready:
                    raise
                cause = errors.describe(error)
            except also_retriable as error:
                cause = str(error)
            self.health.ready = False
            log.warning("%s; trying again", cause)
            if self.stop.wait(1):
                raise Stopped
