"""Processes one raw partition for as long as it is assigned to this worker."""

import asyncio
import logging
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from time import monotonic

from confluent_kafka import KafkaError, KafkaException, Producer

from depthline.config.limits import MIB
from depthline.config.settings import Settings
from depthline.kafka import errors, topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.reader import PartitionReader
from depthline.records import raw
from depthline.records.record import Record
from depthline.runtime import metrics

from .. import timestamps
from ..session import Session
from .later_formats import LaterFormat
from .recovery import Recovery
from .session import PartitionSession
from .writer import TransactionalWriter

log = logging.getLogger(__name__)

_MONITOR_SECONDS = 1
_FETCH_BYTES = 16 * MIB
_KAFKA_ERRORS = (KafkaException, errors.Unreachable)


@dataclass
class WorkerContext:
    """What a worker's tasks share."""

    settings: Settings
    cluster: Cluster
    headers: Mapping[str, bytes]
    producer: Producer
    is_member: asyncio.Event = field(default_factory=asyncio.Event)
    """Cleared during a rebalance, while the assignment is unknown."""


class PartitionTask:
    """Recovers the partition, serves it in a PartitionSession, and after a Kafka error recovers it again.

    `future` raises DepthlineError for a permanent error.
    """

    def __init__(self, context: WorkerContext, topic: str, number: int) -> None:
        self._context, self._topic, self._number = context, topic, number
        self._name = f"{topic}[{number}]"
        self.session: PartitionSession | None = None
        self.beat_at = monotonic()
        self._is_ending = self._is_failing = False
        self._fetching = asyncio.Lock()
        self._thread = ThreadPoolExecutor(1, f"{topic}.{number}")
        self._in_thread = partial(asyncio.get_running_loop().run_in_executor, self._thread)
        self.future = asyncio.create_task(self._run())

    @property
    def is_ready(self) -> bool:
        """After an error, recovering is not enough: a transaction must succeed, if there is work for one."""
        return self.session is not None and not self._is_failing

    async def process(self, offset: int, value: bytes) -> None:
        """Processes Faust's next message, after fetching any that Faust's own position has skipped.

        A message that arrives during recovery is fetched again later: waiting would block other partitions.
        """
        if session := self.session:
            if offset > session.offset:
                await self._fetch_until(session, offset)
            await session.process(offset, value)

    def hand_over(self) -> None:
        """Finishes with a checkpoint, so that the next owner has nothing to replay."""
        self._is_ending = True
        if self.session:
            self.session.stop()
        else:
            self.future.cancel()

    async def _run(self) -> None:
        try:
            while not self._is_ending:
                await self._context.is_member.wait()
                try:
                    await self._serve_or_await_upgrade()
                except _KAFKA_ERRORS as error:
                    errors.raise_if_permanent(error, f"let the processor work on {self._name}")
                    self._is_failing = True
                    log.warning("%s: %s; restarting from the last commit", self._name, errors.describe(error))
                    # If another worker has fenced us, a rebalance will soon say so.
                    await asyncio.sleep(0 if self._is_ending else 1)
                self.beat_at = monotonic()
        finally:
            self._thread.shutdown(wait=False)
            with suppress(KeyError):
                metrics.LAG.remove("processor", self._topic, self._number)

    async def _serve_or_await_upgrade(self) -> None:
        try:
            await self._serve()
        except LaterFormat as later:
            with metrics.AWAITING_UPGRADE.labels(topics.feed_of(self._topic)[0]).track_inprogress():
                await self._await_upgrade(later)

    async def _await_upgrade(self, later: LaterFormat) -> None:
        """Publishes nothing, so readers presume the books down. Returns if the record has been deleted."""
        cluster, topic, number = self._context.cluster, self._topic, self._number
        while not self._is_ending:
            self.beat_at = monotonic()
            log.error(
                "%s: waiting at offset %d, where %s: upgrade the processor. "
                "If no later release wrote it, set processor.skip_unknown_formats = true",
                *(self._name, later.offset, later),
            )
            end = await self._end_offset(later.topic_id, later.offset)
            if end is None or await asyncio.to_thread(cluster.first_offset, topic, number) > later.offset:
                return
            await asyncio.sleep(_MONITOR_SECONDS)

    async def _serve(self) -> None:
        """However it ends, whatever has not been committed is aborted."""
        settings, cluster, headers = self._context.settings, self._context.cluster, self._context.headers
        await self._in_thread(
            cluster.ensure_topics, [*headers, topics.PROGRESS, topics.CHECKPOINTS, self._topic]
        )
        writer = await self._in_thread(
            TransactionalWriter, settings, cluster, headers, self._topic, self._number
        )
        tasks: list[asyncio.Task[None]] = []
        try:
            state = await self._in_thread(Recovery(settings, cluster, writer, self._topic, self._number).run)
            log.info("%s: taken over at offset %d", self._name, state.offset)
            session = self.session = PartitionSession(settings.processor, writer, state, self._in_thread)
            tasks = [*map(asyncio.create_task, (session.commit_until_stopped(), self._monitor(session)))]
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            await asyncio.gather(*done)
        except KafkaException:
            self._is_failing = True  # first, since the thread may be stuck in a call to Kafka
            await self._in_thread(writer.raise_if_refused)
            raise
        finally:
            if self.session:
                self.session.stop()
                self.session = None
            for task in tasks:
                task.cancel()
            self._thread.submit(writer.abort_and_close)

    async def _monitor(self, session: PartitionSession) -> None:
        """Reports lag, fetches what Faust does not deliver, and notices silence.

        Returns if the topic has been recreated.
        """
        timeout = self._context.settings.processor.silence_seconds
        heard: dict[str, tuple[int, float]] = {}  # by leg: its last `ts_recv`, and when that was first seen
        start = last_offset = session.offset
        while True:
            self.beat_at = monotonic()
            if (end := await self._end_offset(session.topic_id, session.offset)) is None:
                return
            if session.committed_offset > start or end == start:
                self._is_failing = False
            # After a jump to the end of a quiet partition, no later message shows what Faust left out.
            if end > session.offset == last_offset:
                await self._fetch_until(session, end)
            last_offset = session.offset

            for stream in session.partition.session.streams if session.partition.session else ():
                ts_last, heard_at = heard.get(leg := stream.out.source.leg, (-1, 0))
                if stream.ts_last != ts_last:
                    heard[leg] = stream.ts_last, monotonic()
                elif (
                    stream.expects_records and end <= session.offset and 0 < timeout <= monotonic() - heard_at
                ):
                    self._append_silence(stream, session)
            await asyncio.sleep(_MONITOR_SECONDS)

    async def _end_offset(self, topic_id: str, offset: int) -> int | None:
        """The partition's end offset, or None if the topic has been recreated. Updates the lag metric."""
        cluster = self._context.cluster
        end = await asyncio.to_thread(cluster.end_offset, self._topic, self._number)
        topic_ids = await asyncio.to_thread(cluster.topic_ids, [self._topic])
        if topic_ids[self._topic] != topic_id or end < offset:
            return None
        metrics.LAG.labels("processor", self._topic, self._number).set(end - offset)
        return end

    async def _fetch_until(self, session: PartitionSession, end: int) -> None:
        """Reads the partition with a consumer of our own. An error stops the session."""
        async with self._fetching:
            while session.offset < end and session.is_accepting:
                self.beat_at = monotonic()
                try:
                    messages = await asyncio.to_thread(self._fetch, session.offset, end)
                except _KAFKA_ERRORS as error:
                    session.fail(error)
                    return
                for offset, value in messages:
                    await session.process(offset, value)
                    await asyncio.sleep(0)  # lets the commits run
                if not messages:  # the remaining offsets hold no messages
                    session.offset = max(session.offset, end)

    def _fetch(self, start: int, end: int) -> list[tuple[int, bytes]]:
        fetched, size = [], 0
        with PartitionReader(self._context.settings.kafka, self._topic, self._number) as reader:
            for message in reader.read(start, end):
                fetched.append((message.offset() or 0, message.value() or b""))
                if (size := size + len(message)) > _FETCH_BYTES:
                    break
        return fetched

    def _append_silence(self, stream: Session, session: PartitionSession) -> None:
        """Writes the timeout as a raw record, so that a replay sees it too. A lost one is sent again."""

        def on_delivery(error: KafkaError | None, _: object) -> None:
            if error:
                try:
                    errors.raise_if_permanent(error, f"let the processor write to {self._topic}")
                    log.warning(
                        "%s: cannot write a silence record to the raw topic: %s",
                        self._name,
                        errors.describe(error),
                    )
                except errors.Refused as refusal:
                    session.fail(refusal)

        (message,) = raw.pack(stream.out.source, [Record(timestamps.after(stream.ts_last), "silence")])
        topic = self._context.settings.kafka.topic_prefix + self._topic
        self._context.producer.produce(topic, message, partition=self._number, on_delivery=on_delivery)
        self._context.producer.poll(0)
