"""Keeps one raw partition for as long as it is assigned to this worker."""

import asyncio
import logging
from collections import deque
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from time import monotonic

from confluent_kafka import KafkaException, Producer

from depthline.config.limits import MIB
from depthline.config.settings import Settings
from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster, Unreachable
from depthline.kafka.reader import PartitionReader
from depthline.records import raw
from depthline.records.record import Record
from depthline.runtime import metrics

from ..stream import Stream
from .recovery import recover
from .session import PartitionSession
from .writer import TransactionalWriter

log = logging.getLogger(__name__)

_REVIEW_SECONDS = 1
_FETCH_BYTES = 16 * MIB


@dataclass
class Shared:
    """What a worker's owners have in common."""

    settings: Settings
    cluster: Cluster
    headers: Mapping[str, bytes]
    producer: Producer
    is_member: asyncio.Event = field(default_factory=asyncio.Event)
    """Clear during a rebalance, when nobody knows who should own what."""


class PartitionTask:
    """Faust's position is never trusted: a message seen before is skipped, and those it jumps are fetched."""

    def __init__(self, shared: Shared, topic: str, number: int) -> None:
        self._shared, self._topic, self._number = shared, topic, number
        self.tenure: PartitionSession | None = None
        self.beat_at = monotonic()
        self._is_behind = asyncio.Event()
        self._early: deque[tuple[int, bytes]] = deque(maxlen=256)
        """The latest offers that came before their turn. A busy stream is never caught up without them."""
        self._is_ending = False
        self._thread = ThreadPoolExecutor(1, f"{topic}.{number}")
        self._in_thread = partial(asyncio.get_running_loop().run_in_executor, self._thread)
        self.task = asyncio.create_task(self._keep())

    def offer(self, offset: int, value: bytes) -> None:
        tenure = self.tenure
        if tenure and offset == tenure.offset and not tenure.is_full:
            tenure.process(offset, value)
        elif tenure and offset >= tenure.offset:
            self._early.append((offset, value))
            self._is_behind.set()

    def hand_over(self) -> None:
        """Finish with a checkpoint, so that the next owner has nothing to repeat."""
        self._is_ending = True
        if self.tenure:
            self.tenure.end()
        else:
            self.task.cancel()

    async def _keep(self) -> None:
        try:
            while not self._is_ending:
                await self._shared.is_member.wait()
                try:
                    await self._serve_one_tenure()
                except (KafkaException, Unreachable) as error:
                    cause = clients.describe(error.args[0]) if isinstance(error, KafkaException) else error
                    log.warning(
                        "%s[%d]: %s; starting again from the last commit", self._topic, self._number, cause
                    )
                    # If another worker has fenced us, a rebalance will soon say so.
                    await asyncio.sleep(0 if self._is_ending else 1)
                self.beat_at = monotonic()
        finally:
            self._thread.shutdown(wait=False)
            with suppress(KeyError):
                metrics.LAG.remove("processor", self._topic, self._number)

    async def _serve_one_tenure(self) -> None:
        settings, cluster = self._shared.settings, self._shared.cluster
        await self._in_thread(
            cluster.ensure, [*self._shared.headers, topics.PROGRESS, topics.CHECKPOINTS, self._topic]
        )
        journal = TransactionalWriter(settings, cluster, self._shared.headers, self._topic, self._number)
        tasks: list[asyncio.Task[None]] = []
        try:
            state = await self._in_thread(recover, settings, cluster, journal, self._topic, self._number)
            log.info("%s[%d]: taken over at offset %d", self._topic, self._number, state.offset)
            tenure = self.tenure = PartitionSession(settings.processor, journal, state, self._in_thread)
            tasks = [asyncio.create_task(tenure.keep_committing()), asyncio.create_task(self._review(tenure))]
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            await asyncio.gather(*done)
        finally:
            self.tenure = None
            self._early.clear()
            for task in tasks:
                task.cancel()
            self._thread.submit(journal.close)

    async def _review(self, tenure: PartitionSession) -> None:
        """Ask the broker where the partition ends, and act on that. Returns if it has been replaced."""
        cluster, patience = self._shared.cluster, self._shared.settings.processor.silence_seconds
        ts_last, heard_at, looked_from = -1, monotonic(), tenure.offset
        while True:
            self.beat_at = monotonic()
            offset = tenure.offset
            end = await asyncio.to_thread(cluster.end_offset, self._topic, self._number)
            topic_ids = await asyncio.to_thread(cluster.topic_ids, [self._topic])
            if topic_ids[self._topic] != tenure.topic_id or end < offset:
                return
            metrics.LAG.labels("processor", self._topic, self._number).set(max(end - tenure.offset, 0))
            if end > tenure.offset and (self._is_behind.is_set() or tenure.offset == looked_from):
                await self._catch_up(tenure, end)
                looked_from = -1
                continue
            looked_from = tenure.offset

            stream = tenure.partition.stream
            if stream and stream.link.ts_last != ts_last:
                ts_last, heard_at = stream.link.ts_last, monotonic()
            elif (
                stream
                and stream.is_expecting
                and end <= tenure.offset
                and 0 < patience <= monotonic() - heard_at
            ):
                self._append_silence(stream)
            self._is_behind.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._is_behind.wait(), _REVIEW_SECONDS)

    async def _catch_up(self, tenure: PartitionSession, end: int) -> None:
        while tenure.offset < end:
            self.beat_at = monotonic()
            start = tenure.offset
            for offset, value in await asyncio.to_thread(self._fetch, start, end):
                while tenure.is_full:
                    await asyncio.sleep(0.01)
                if offset >= tenure.offset:
                    tenure.process(offset, value)
                    await asyncio.sleep(0)
            if tenure.offset == start:  # what is left holds no message
                tenure.offset = end
        self._is_behind.clear()
        early, self._early = self._early, deque(maxlen=self._early.maxlen)
        for offset, value in early:
            self.offer(offset, value)

    def _fetch(self, start: int, end: int) -> list[tuple[int, bytes]]:
        fetched, size = [], 0
        with PartitionReader(self._shared.settings.kafka, self._topic, self._number) as reader:
            for message in reader.read(start, end):
                fetched.append((message.offset() or 0, message.value() or b""))
                if (size := size + len(message)) > _FETCH_BYTES:
                    break
        return fetched

    def _append_silence(self, stream: Stream) -> None:
        """The timeout becomes a raw record, so that a replay sees it too. One that is lost is sent again."""
        (message,) = raw.pack(stream.out.source, [Record(stream.link.ts_last + 1, "silence")])
        topic = self._shared.settings.kafka.topic_prefix + self._topic
        self._shared.producer.produce(topic, message, partition=self._number)
        self._shared.producer.poll(0)
