"""A raw partition's transactions, from its recovery until an error, a fence or a handover."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from time import monotonic, time_ns
from typing import Any

from depthline.config.limits import MIB
from depthline.config.settings import ProcessorSettings
from depthline.kafka import topics
from depthline.records.times import SECOND
from depthline.runtime import metrics

from ..checkpoint import codec
from ..outbox import Message, Outbox
from ..sessions import AnySession
from .later_formats import LaterFormat, check_message
from .recovery import Recovered
from .reporting import report
from .writer import Progress, TransactionalWriter, compress

log = logging.getLogger(__name__)

InThread = Callable[..., Awaitable[Any]]

_UNCOMMITTED_BYTES = 32 * MIB
_BEHIND = SECOND // 2
"""The output of a record older than this is held until the commit, since larger batches are cheaper."""


class PartitionSession:
    def __init__(
        self, settings: ProcessorSettings, writer: TransactionalWriter, state: Recovered, in_thread: InThread
    ) -> None:
        self._settings, self._writer, self._in_thread = settings, writer, in_thread
        self.partition, self.topic_id, self.offset, self._checkpoint = state
        self.committed_offset = self.offset
        self.is_accepting = True
        self._later_format: LaterFormat | None = None
        self._has_work, self._has_room = asyncio.Event(), asyncio.Event()
        self._uncommitted_bytes = 0
        self._ts_oldest = 0
        self._unsent: list[Message] = []
        self._is_committing = False
        self._failure: BaseException | None = None
        self._checkpointed_at = monotonic()
        self._compressing: tuple[asyncio.Future[bytes], int] | None = None

    async def process(self, offset: int, value: bytes) -> None:
        """Processes a raw message, and sends its output within the open transaction.

        Waits while the transaction is full. Skips a message that it has seen, and any after `stop`.
        """
        while self._uncommitted_bytes > _UNCOMMITTED_BYTES and self.is_accepting:
            self._has_room.clear()
            await self._has_room.wait()
        if offset < self.offset or not self.is_accepting:
            return
        try:
            messages, notes = self.partition.process(offset, value)
            if notes and not self._settings.skip_unknown_formats:
                # A later release's message has so far only made a dead letter, which changes no state.
                check_message(value, self.topic_id, offset)
            self._unsent += messages
            ts_recv = self.partition.session.ts_last if self.partition.session else 0
            if not self._is_committing and time_ns() - ts_recv < _BEHIND:
                self._send()
            if notes:
                report(self.partition.feed, notes)
        except LaterFormat as later:
            self._later_format = later
            self.stop()
            return
        except BaseException as error:  # a panic in the engine is not an Exception
            self.fail(error)
            return
        self.offset = offset + 1
        self._uncommitted_bytes += len(value)
        if not self._has_work.is_set():
            self._has_work.set()
            self._ts_oldest = ts_recv

    async def commit_until_stopped(self) -> None:
        """Commits until stopped, ending with a checkpoint. If it raises, abort the transaction.

        At a message of a later release, it commits all before that and raises LaterFormat.
        """
        committed_at = 0.0
        while self.is_accepting:
            await self._has_work.wait()
            await asyncio.sleep(committed_at + self._settings.commit_seconds - monotonic())
            committed_at = monotonic()
            await self._commit()
        await self._commit(is_last=True)
        if self._later_format:
            raise self._later_format

    def stop(self) -> None:
        self.is_accepting = False
        self._has_work.set()
        self._has_room.set()

    def fail(self, error: BaseException) -> None:
        """Stops with nothing more committed."""
        self._failure = error
        self.stop()

    def _send(self) -> None:
        messages, self._unsent = self._unsent, []
        for message in self._writer.send(messages):
            self._send_dead_letter(message)

    def _send_dead_letter(self, oversized: Message) -> None:
        """Dead-letters an oversized message, which no retry could send. Consumers see the gap in `seq`."""
        session, (topic, key, body) = self.partition.session, oversized
        assert session  # without one, the only messages are dead letters, which are small
        cause = f"its {topic} message of {len(body):,} bytes is too large for Kafka"
        log.error("%s: a record's output is dead-lettered: %s", self.partition.feed, cause)
        out = Outbox(session.out.source, session.out.venue)
        out.now = session.ts_last
        out.reject(cause, topics.parse_key(key)[1])
        out.send_dead_letter(body)
        letters, notes = out.take()
        self._writer.send(letters)
        report(self.partition.feed, notes)

    async def _commit(self, is_last: bool = False) -> None:
        if self._failure:
            raise self._failure
        session, writer = self.partition.session, self._writer

        # 1. End the transaction's input here. The output of later messages is held for the next one.
        offset, ts_oldest, size = self.offset, self._ts_oldest, self._uncommitted_bytes
        summary = _summary(session) if session else ()
        self._send()
        self._is_committing = True
        self._has_work.clear()

        # 2. Add a checkpoint if one is ready. Only the first and the last are worth waiting for.
        is_urgent = is_last or self._checkpoint is None
        is_due = (
            not self._compressing and monotonic() - self._checkpointed_at > self._settings.checkpoint_seconds
        )
        if session and (is_urgent or is_due):
            self._compressing = (
                asyncio.ensure_future(asyncio.to_thread(compress, codec.dump(session))),
                offset,
            )
        if self._compressing and (is_urgent or self._compressing[0].done()):
            (compressing, raw_offset), self._compressing = self._compressing, None
            self._checkpoint = await self._in_thread(
                writer.write_checkpoint, await compressing, raw_offset, self._checkpoint
            )
            self._checkpointed_at = monotonic()

        # 3. Commit the output together with its progress record.
        await self._in_thread(writer.commit, Progress(self.topic_id, offset, self._checkpoint, *summary))

        # 4. Start the next transaction with what was held.
        self.committed_offset, self._is_committing = offset, False
        self._send()
        self._uncommitted_bytes -= size
        self._has_room.set()
        if ts_oldest:
            metrics.OUTPUT_LATENCY.labels(self.partition.feed).observe(max(time_ns() - ts_oldest, 0) / 1e9)
        if session and session.out.latency is not None:
            metrics.VENUE_LATENCY.labels(self.partition.feed).observe(session.out.latency / 1e9)
            session.out.latency = None


def _summary(session: AnySession) -> tuple[str, int, list[str]]:
    """What a new run needs if the checkpoint is lost. A run started by a silence postdates every record."""
    symbols = [book.symbol for book in session.all_books]
    return session.out.source.type, max(session.ts_last, session.out.run), symbols
