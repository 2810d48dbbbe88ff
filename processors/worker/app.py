"""The Faust app. Faust has the group, the assignment and the agent; a task has each partition's state.

Faust's tables and `exactly_once` are not used: they have open bugs (faust-streaming/faust 323, 517 and 651).
"""

import asyncio
import logging
from collections.abc import Set
from contextlib import suppress
from tempfile import TemporaryDirectory
from time import monotonic
from typing import Any

import faust
from faust.types import TP, StreamT

from depthline.config.settings import KafkaSettings
from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.framing import framing_for
from depthline.records import avro
from depthline.runtime import metrics
from depthline.runtime.stage import Stage

from . import memory
from .reporting import count_books
from .task import PartitionTask, WorkerContext

log = logging.getLogger(__name__)

_STUCK_SECONDS = 60
_LEAVING_SECONDS = 5


def run(stage: Stage) -> None:
    settings = stage.settings
    cluster, framing = Cluster(settings), framing_for(settings.kafka)
    internal = (topics.CONTROL, topics.PROGRESS, topics.CHECKPOINTS)
    stage.retry(lambda: cluster.ensure_topics([*topics.OUTPUTS, *internal, *topics.of_feeds(settings)]))
    headers = stage.retry(lambda: {topic: framing.header(topic) for topic in topics.OUTPUTS})
    headers[topics.CONTROL] = avro.current(topics.CONTROL).header
    producer = clients.producer(settings.kafka, {"message.timeout.ms": 2000})
    memory.tune()
    for feed in settings.feeds:
        metrics.PROGRESS_LOST.labels(feed)  # a rate needs a zero to start from
    log.info("processor: rebuilding the books of %s", ", ".join(settings.feeds))
    while not stage.stop.is_set():
        with TemporaryDirectory() as scratch:
            asyncio.run(_Worker(stage, WorkerContext(settings, cluster, headers, producer)).run(scratch))
        stage.health.ready = False
        stage.stop.wait(1)


class _Worker:
    def __init__(self, stage: Stage, context: WorkerContext) -> None:
        self._stage, self._context = stage, context
        self._prefix = stage.settings.kafka.topic_prefix
        self._tasks: dict[TP, PartitionTask] = {}

    async def run(self, scratch: str) -> None:
        """Until the stage is told to stop, or Faust gives up."""
        app = _new_app(self._stage.settings.kafka, scratch)
        names = [self._prefix + topic for topic in topics.of_feeds(self._stage.settings)]
        app.agent(app.topic(*names, key_serializer="raw", value_serializer="raw"), name="books")(
            self._rebuild_books
        )
        app.on_partitions_revoked.connect(self._revoked)
        app.on_partitions_assigned.connect(self._assigned)  # type: ignore[arg-type]
        starting = asyncio.create_task(app.start())
        try:
            while not self._stage.stop.is_set():
                if cause := app.crash_reason or (starting.done() and starting.exception()):
                    log.warning("Faust has stopped (%s); starting it again", cause)
                    break
                self._supervise()
                await asyncio.sleep(0.2)
        finally:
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
        """Every rebalance revokes everything. Work goes on: whoever gets a partition fences us."""
        self._context.is_member.clear()

    async def _assigned(self, _: object, assigned: Set[TP], **__: object) -> None:
        for gone in self._tasks.keys() - assigned:
            self._tasks.pop(gone).future.cancel()
        for new in assigned - self._tasks.keys():
            self._tasks[new] = PartitionTask(
                self._context, new.topic.removeprefix(self._prefix), new.partition
            )
        self._context.is_member.set()

    def _supervise(self) -> None:
        tasks, health = self._tasks.values(), self._stage.health
        for task in tasks:
            if task.future.done():
                task.future.result()  # raises what no retry can mend
        sessions = [task.session for task in tasks if task.session]
        is_member = self._context.is_member.is_set()
        health.ready = is_member and len(sessions) == len(tasks)
        if not is_member or all(monotonic() - task.beat_at < _STUCK_SECONDS for task in tasks):
            health.beat()
        count_books(self._stage.settings.feeds, (session.partition for session in sessions))


def _new_app(settings: KafkaSettings, scratch: str) -> faust.App:
    tls = clients.ssl_context(settings)
    sasl = settings.sasl_mechanism and faust.SASLCredentials(
        username=settings.username,
        password=str(settings.password),
        ssl_context=tls,
        mechanism=settings.sasl_mechanism,
    )
    app = faust.App(
        f"{settings.topic_prefix}processor",
        broker=[f"kafka://{server.strip()}" for server in settings.bootstrap_servers.split(",")],
        broker_credentials=sasl,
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
        loop=asyncio.get_running_loop(),
    )
    app.boot_strategy.enable_kafka_producer = False
    return app
