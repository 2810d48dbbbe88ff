"""Creates Kafka clients from the `[kafka]` settings."""

import logging
import ssl
import threading
import uuid
from typing import Any

from confluent_kafka import Consumer, KafkaError, Producer
from confluent_kafka.admin import AdminClient

from depthline.config import tls
from depthline.config.settings import KafkaSettings

from . import addresses, oauth
from .errors import describe

log = logging.getLogger(__name__)

SESSION_TIMEOUT_SECONDS = 6
"""How long a dead worker keeps its partitions: the minimum that a default broker allows."""


class _SafeToCollect:
    """Defers a client's destruction if the garbage collector finds it during a callback from librdkafka.

    librdkafka aborts the process when a client is destroyed on one of its own threads.
    """

    def __del__(self) -> None:
        if isinstance(threading.current_thread(), threading._DummyThread):
            _abandoned.append(self)


_abandoned: list[_SafeToCollect] = []
"""Destroyed when the next client is made."""


class _Producer(_SafeToCollect, Producer): ...


class _Consumer(_SafeToCollect, Consumer): ...


class _AdminClient(_SafeToCollect, AdminClient): ...


def producer(settings: KafkaSettings, overrides: dict[str, Any] | None = None) -> Producer:
    """An idempotent producer that partitions keys as the Java client does."""
    defaults = {"enable.idempotence": True, "compression.type": "lz4", "partitioner": "murmur2_random"}
    return _Producer(client_config(settings) | defaults | (overrides or {}))


def consumer(settings: KafkaSettings, overrides: dict[str, Any] | None = None) -> Consumer:
    """A `read_committed` consumer with auto-commit off. Without a `group.id` override, use `assign`."""
    defaults = {
        "group.id": f"{settings.topic_prefix}reader-{uuid.uuid4().hex}",
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "auto.offset.reset": "earliest",
        "isolation.level": "read_committed",
        "fetch.wait.max.ms": 100,
        "fetch.queue.backoff.ms": 20,
    }
    return _Consumer(client_config(settings) | defaults | (overrides or {}))


def admin(settings: KafkaSettings, overrides: dict[str, Any] | None = None) -> AdminClient:
    return _AdminClient(client_config(settings) | (overrides or {}))


def client_config(settings: KafkaSettings) -> dict[str, Any]:
    """The librdkafka options that all clients share. Raises DepthlineError for a bad address or file."""
    _abandoned.clear()
    if settings.ca_file or settings.cert_file:
        ssl_context(settings)  # validates the files, since librdkafka's own errors are obscure
    tokens = oauth.token_source(settings)
    config = {
        "bootstrap.servers": ",".join(addresses.bootstrap_servers(settings)),
        "client.id": "depthline",
        "security.protocol": addresses.security_protocol(settings),
        "ssl.ca.location": settings.ca_file,
        "ssl.certificate.location": settings.cert_file,
        "ssl.key.location": settings.key_file,
        "sasl.mechanism": settings.sasl_mechanism,
        "sasl.username": settings.username,
        "sasl.password": str(settings.password),
        "oauth_cb": tokens and tokens.for_librdkafka,
        "reconnect.backoff.max.ms": 1000,
        "socket.keepalive.enable": True,
        "error_cb": _log_error,
    }
    quiet = {"log_level": 0, "allow.auto.create.topics": False, "enable.metrics.push": False}
    return {key: value for key, value in config.items() if value} | quiet


def ssl_context(settings: KafkaSettings) -> ssl.SSLContext | None:
    """The same TLS settings for Faust, whose client is not librdkafka."""
    if not settings.tls:
        return None
    return tls.client_context("kafka", settings.ca_file, settings.cert_file, settings.key_file)


def _log_error(error: KafkaError) -> None:
    log.warning("Kafka: %s", describe(error))
