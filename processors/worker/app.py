"""The Faust app. Faust owns the group, the assignment and the agent; a task owns each partition's state.

Faust's tables and `exactly_once` are not used: they have open bugs (faust-streaming/faust 323, 517 and 651).
"""

import asyncio
import logging
import ssl
from collections.abc import Set
from contextlib import suppress
from tempfile import TemporaryDirectory
from time import monotonic
from typing import Any

import faust
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import BrokerResponseError, KafkaConnectionError
from confluent_kafka import KafkaError, KafkaException
from faust.auth import OAuthCredentials
from faust.types import TP, StreamT
from faust.types.auth import CredentialsT

from depthline.config.settings import KafkaSettings, Settings
from depthline.kafka import addresses, clients, errors, oauth, topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.framing import framing_for
from depthline.runtime import memory, metrics
from depthline.runtime.stage import Stage

from .reporting import count_books
from .task import PartitionTask, WorkerContext

log = logging.getLogger(__name__)

_STUCK_SECONDS = 60
_JOINING_SECONDS = 30
_LEAVING_SECONDS = 5
_PROBE_SECONDS = 2


def run(stage: Stage) -> None:
    settings = stage.settings
    cluster, framing = Cluster(settings), framing_for(settings.kafka)
    stage.retry(lambda: _prepare_topics(settings, cluster))
    headers = stage.retry(lambda: {topic: framing.header(topic) for topic in topics.OUTPUTS})
    headers[topics.CONTROL] = headers[topics.LATEST_QUOTES] = b""
    producer = clients.producer(settings.kafka, {"message.timeout.ms": 2000})
    memory.tune_processor()
    for feed in settings.feeds:
        metrics.PROGRESS_LOST.labels(feed)  # a rate needs a zero to start from
    log.info("processor: rebuilding the books of %s", ", ".join(settings.feeds))
    while not stage.stop.is_set():
        with TemporaryDirectory() as scratch:
            asyncio.run(_Worker(stage, WorkerContext(settings, cluster, headers, producer)).run(scratch))
        stage.health.ready = False
        stage.stop.wait(1)


def _prepare_topics(settings: Settings, cluster: Cluster) -> None:
    """Create missing topics, and warn about non-fatal problems with existing ones."""
    names = [name for name in topics.of_pipeline(settings) if name != topics.OWNER]  # sinks create that
    cluster.ensure_topics(names)
    warnings = cluster.require_key_order(names)
    with suppress(errors.Refused, KafkaException):  # DescribeConfigs is optional; `check` says if it fails
        warnings += cluster.unfit_settings(names)
    try:
        cluster.limit_bytes(names)
    except errors.Refused as error:
        warnings.append(f"kafka.retention_bytes applies only to new topics: {error}")
    for warning in warnings:
        log.warning("%s", warning)


class _Worker:
    def __init__(self, stage: Stage, context: WorkerContext) -> None:
        self._stage, self._context = stage, context
        self._prefix = stage.settings.kafka.topic_prefix
        self._tasks: dict[TP, PartitionTask] = {}
        self._was_member_at = monotonic()
        self._is_kafka_unreachable = False

    async def run(self, scratch: str) -> None:
        """Runs until the stage is stopped or Faust crashes."""
        app = _new_app(self._stage.settings.kafka, scratch)
        names = [self._prefix + topic for topic in topics.of_feeds(self._stage.settings)]
        app.agent(app.topic(*names, key_serializer="raw", value_serializer="raw"), name="books")(
            self._rebuild_books
        )
        app.on_partitions_revoked.connect(self._revoked)
        app.on_partitions_assigned.connect(self._assigned)  # type: ignore[arg-type]
        starting = asyncio.create_task(app.start())
        probing = asyncio.create_task(self._probe_kafka())
        try:
            while not self._stage.stop.is_set():
                cause = app.crash_reason or (starting.done() and starting.exception())
                if cause := cause or (not self._context.is_member.is_set() and _join_error(app)):
                    if isinstance(cause, BrokerResponseError):
                        errors.raise_if_permanent(KafkaError(cause.errno, str(cause)), "serve the processor")
                    log.warning("Faust has stopped (%s); restarting it", cause)
                    break
                self._supervise()
                await asyncio.sleep(0.2)
        finally:
            probing.cancel()
            # Commit first and leave the group after, so that the next owners have nothing to replay.
            for task in self._tasks.values():
                task.hand_over()
            if self._tasks:
                await asyncio.wait([task.future for task in self._tasks.values()], timeout=_LEAVING_SECONDS)
            starting.cancel()
            with suppress(Exception):
                await asyncio.wait_for(app.stop(), _LEAVING_SECONDS)

    async def _rebuild_books(self, stream: StreamT[Any]) -> None:
        async for event in stream.events():
            message = event.message
            if task := self._tasks.get(message.tp):
                await task.process(message.offset, message.value or b"")

    async def _revoked(self, *_: object, **__: object) -> None:
        """A rebalance revokes every partition. Processing continues, since a new owner fences this one."""
        self._context.is_member.clear()

    async def _assigned(self, _: object, assigned: Set[TP], **__: object) -> None:
        for gone in self._tasks.keys() - assigned:
            self._tasks.pop(gone).future.cancel()
        for new in assigned - self._tasks.keys():
            self._tasks[new] = PartitionTask(
                self._context, new.topic.removeprefix(self._prefix), new.partition
            )
        self._context.is_member.set()

    async def _probe_kafka(self) -> None:
        """Polls the brokers, since Faust does not report an outage and a task may be blocked on Kafka."""
        while True:
            await asyncio.sleep(_PROBE_SECONDS)
            try:
                await asyncio.to_thread(self._context.cluster.topic_ids, [topics.PROGRESS])
                self._is_kafka_unreachable = False
            except (KafkaException, errors.Unreachable) as error:
                self._is_kafka_unreachable = True
                log.warning("processor: cannot reach Kafka: %s", errors.describe(error))

    def _supervise(self) -> None:
        tasks, health = self._tasks.values(), self._stage.health
        for task in tasks:
            if task.future.done():
                task.future.result()  # raises a permanent error
        sessions = [task.session for task in tasks if task.session]
        is_member = self._context.is_member.is_set()
        health.ready = is_member and not self._is_kafka_unreachable and all(task.is_ready for task in tasks)
        if not is_member or all(monotonic() - task.beat_at < _STUCK_SECONDS for task in tasks):
            health.beat()
        if is_member:
            self._was_member_at = monotonic()
        elif monotonic() - self._was_member_at > _JOINING_SECONDS:
            log.warning(
                "processor: cannot join consumer group %sprocessor; check the brokers and the group's ACL",
                self._prefix,
            )
        count_books(self._stage.settings.feeds, (session.partition for session in sessions))


def _new_app(settings: KafkaSettings, scratch: str) -> faust.App:
    tls = clients.ssl_context(settings)
    app = faust.App(
        f"{settings.topic_prefix}processor",
        broker=[f"kafka://{server}" for server in addresses.bootstrap_servers(settings)],
        broker_credentials=_credentials(settings, tls),
        ssl_context=tls,
        broker_client_id="depthline",
        broker_session_timeout=clients.SESSION_TIMEOUT_SECONDS,
        broker_heartbeat_interval=0.5,
        broker_rebalance_timeout=2 * clients.SESSION_TIMEOUT_SECONDS,
        broker_request_timeout=3 * clients.SESSION_TIMEOUT_SECONDS,
        consumer_auto_offset_reset="earliest",
        consumer_metadata_max_age_ms=2000,  # how soon a stream that was added is noticed
        stream_buffer_maxsize=64,
        stream_recovery_delay=0,
        stream_wait_empty=False,
        table_standby_replicas=0,  # selects round-robin; Faust's assignor gives one worker every partition 0
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
        datadir=scratch,
        env={},  # or BROKER_URL, APP_VERSION and the like would override all this, even with an env_prefix
        loop=asyncio.get_running_loop(),
    )
    app.boot_strategy.enable_kafka_producer = False
    return app


def _join_error(app: faust.App) -> Exception | None:
    """Why aiokafka gave up joining. It would raise that at the next fetch, but Faust waits for the join."""
    with suppress(AttributeError):  # each part is None until Faust has started it
        error: Exception | None = app.consumer._thread._consumer._coordinator._pending_exception  # type: ignore[attr-defined]
        return error
    return None


def _credentials(settings: KafkaSettings, tls: ssl.SSLContext | None) -> CredentialsT | None:
    if tokens := oauth.token_source(settings):
        return OAuthCredentials(oauth_cb=_TokenProvider(tokens), ssl_context=tls)
    if not settings.sasl_mechanism:
        return None
    return faust.SASLCredentials(
        username=settings.username,
        password=str(settings.password),
        ssl_context=tls,
        mechanism=settings.sasl_mechanism,
    )


class _TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """aiokafka does not re-authenticate: the broker closes an expired connection, and it reconnects."""

    def __init__(self, tokens: oauth.TokenSource) -> None:
        self._tokens = tokens

    async def token(self) -> str:
        try:
            return (await asyncio.to_thread(self._tokens.token)).value
        except errors.Unreachable as error:
            raise KafkaConnectionError(str(error)) from None  # the error type that aiokafka retries

    def extensions(self) -> dict[str, str]:
        return self._tokens.extensions
