"""One unbroken spell of keeping a raw partition: from recovery until a Kafka error, a fence or a handover."""

import asyncio
from collections.abc import Awaitable, Callable
from time import monotonic, time_ns
from typing import Any

from confluent_kafka import KafkaException

from depthline.config.limits import MIB
from depthline.config.settings import ProcessorSettings
from depthline.runtime import metrics

from .. import checkpoint
from ..books.outbox import Message
from . import writer as journals
from .recovery import Recovered
from .reporting import report
from .writer import Progress, TransactionalWriter

InThread = Callable[..., Awaitable[Any]]

_UNCOMMITTED_BYTES = 32 * MIB


class PartitionSession:
    def __init__(
        self, settings: ProcessorSettings, journal: TransactionalWriter, state: Recovered, in_thread: InThread
    ) -> None:
        self._settings, self._journal, self._in_thread = settings, journal, in_thread
        self.partition, self.topic_id, self.offset, self._bookmark = state
        self._has_news = asyncio.Event()
        self._uncommitted_bytes = 0
        self._ts_oldest = 0
        self._held: list[Message] | None = None
        """Output that waits for the commit before it to finish."""
        self._failure: KafkaException | None = None
        self._is_ending = False
        self._checkpointed_at = monotonic()
        self._packing: tuple[asyncio.Future[bytes], int] | None = None

    @property
    def is_full(self) -> bool:
        return self._uncommitted_bytes > _UNCOMMITTED_BYTES or self._is_ending

    def process(self, offset: int, value: bytes) -> None:
        """Take the next raw message, and send its output within the open transaction."""
        messages, notes = self.partition.process(offset, value)
        self.offset = offset + 1
        self._uncommitted_bytes += len(value)
        if not self._has_news.is_set():
            self._has_news.set()
            self._ts_oldest = self.partition.stream.link.ts_last if self.partition.stream else 0
        if notes:
            report(self.partition.feed, notes)
        if self._held is not None:
            self._held += messages
            return
        try:
            self._journal.send(messages)
        except KafkaException as error:
            self._failure = error

    async def keep_committing(self) -> None:
        """Returns after `end`. Raises KafkaException, and the state is then ahead of what was committed."""
        committed_at = 0.0
        while not self._is_ending:
            await self._has_news.wait()
            await asyncio.sleep(committed_at + self._settings.commit_seconds - monotonic())
            committed_at = monotonic()
            await self._commit()
        await self._commit(is_last=True)

    def end(self) -> None:
        self._is_ending = True
        self._has_news.set()

    async def _commit(self, is_last: bool = False) -> None:
        if self._failure:
            raise self._failure
        stream, journal = self.partition.stream, self._journal

        # 1. Draw the line. Output of later messages is held for the next transaction.
        offset, ts_oldest, size = self.offset, self._ts_oldest, self._uncommitted_bytes
        about = (stream.out.source.type, stream.link.ts_last, list(stream.books.by_symbol)) if stream else ()
        self._held = []
        self._has_news.clear()

        # 2. Add a checkpoint if one is ready. Only the first and the last are worth waiting for.
        is_urgent = is_last or self._bookmark is None
        is_due = not self._packing and monotonic() - self._checkpointed_at > self._settings.checkpoint_seconds
        if stream and (is_urgent or is_due):
            self._packing = (
                asyncio.ensure_future(asyncio.to_thread(journals.pack, checkpoint.dump(stream))),
                offset,
            )
        if self._packing and (is_urgent or self._packing[0].done()):
            (packing, raw_offset), self._packing = self._packing, None
            self._bookmark = await self._in_thread(
                journal.write_checkpoint, await packing, raw_offset, self._bookmark
            )
            self._checkpointed_at = monotonic()

        # 3. Commit the output together with the record of how far it goes.
        await self._in_thread(journal.commit, Progress(self.topic_id, offset, self._bookmark, *about))

        # 4. Open the gate again.
        held, self._held = self._held, None
        self._uncommitted_bytes -= size
        journal.send(held)
        if ts_oldest:
            metrics.OUTPUT_LATENCY.labels(self.partition.feed).observe(max(time_ns() - ts_oldest, 0) / 1e9)
        if stream and stream.out.latency is not None:
            metrics.VENUE_LATENCY.labels(self.partition.feed).observe(stream.out.latency / 1e9)
            stream.out.latency = None
