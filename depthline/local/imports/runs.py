"""Passes an importer's records through a session for each run, and stores what comes out."""

from collections.abc import Iterable

import msgspec

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.processors import timestamps
from depthline.processors.session import Session
from depthline.producers.importers.base import Item, Request, Run
from depthline.records.record import Record, Source
from depthline.records.times import SECOND, format_iso

from ..batch import Batch
from .store import Extent, Store
from .summary import Summary

_BATCH_SPAN = 7 * 86400 * SECOND
"""A day is a partition, and ClickHouse limits those of one insert."""


def load(items: Iterable[Item], request: Request, store: Store, summary: Summary) -> None:
    """Returns once everything is stored. Raises what the store raises."""
    run: _RunLoader | None = None
    for item in items:
        if isinstance(item, Run):
            if run:
                run.flush()
            run = _RunLoader(item, request, store, summary)
        else:
            assert run
            run.add(item)
    if run:
        run.flush()
    store.wait()


class _RunLoader:
    def __init__(self, run: Run, request: Request, store: Store, summary: Summary) -> None:
        self._run, self._request, self._store, self._summary = run, request, store, summary
        self._session = Session.new(Source(request.feed, run.type), is_imported=True)
        self._batch = Batch()
        self._ts_stored = 0
        """The last time that an earlier batch covers."""
        self._is_abandoned = False

    def add(self, record: Record) -> None:
        if self._is_abandoned:
            return
        session = self._session
        if not session.ts_last:
            self._open(record.ts_recv - 2)
        elif record.ts_recv < session.ts_last - PRESUMED_DOWN_SECONDS * SECOND:
            self._is_abandoned = True
            self._run.file.damage = (
                f"its timestamps go back from {format_iso(session.ts_last)} to {format_iso(record.ts_recv)}"
            )
            return
        if record.ts_recv - self._ts_stored > _BATCH_SPAN:
            self.flush()
        record.ts_recv = max(record.ts_recv, timestamps.overtaken(session.ts_last))
        session.process(record)
        messages, notes = session.out.take()
        self._summary.add(record.ts_recv, messages, notes)
        self._batch.add(messages)
        if self._batch.is_full:
            self.flush()

    def flush(self) -> None:
        if self._batch.bodies:
            session, feed = self._session, self._request.feed
            symbols = tuple(session.books.by_symbol)
            self._store.put(
                self._batch, Extent(feed, session.out.run, symbols, self._ts_stored + 1, session.ts_last)
            )
            self._batch, self._ts_stored = Batch(), session.ts_last

    def _open(self, ts_recv: int) -> None:
        options = {"imported": True, "venue": self._run.venue, "symbols": self._request.symbols}
        self._session.process(Record(ts_recv, "open", msgspec.json.encode(options)))
        self._ts_stored = ts_recv
