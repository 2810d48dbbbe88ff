"""A sink's ClickHouse client: the connection, adaptive insert sizes, and retries."""

import logging
import threading
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import accumulate
from time import monotonic
from typing import TypeVar, cast

from clickhouse_connect.driver import Client
from clickhouse_connect.driver.exceptions import ClickHouseError, OperationalError
from clickhouse_connect.driver.httpclient import HttpClient
from urllib3 import Timeout

from depthline.config.limits import MIB
from depthline.kafka import topics
from depthline.query import database
from depthline.records import avro
from depthline.runtime import metrics
from depthline.runtime.errors import DepthlineError
from depthline.runtime.stage import Stage, Stopped

from . import compatibility, identity, insert_errors, loader
from .loader import Loader, Unparsed
from .migrations import lacking, require_migrated

T = TypeVar("T")

log = logging.getLogger(__name__)


class InsertSize:
    """How many bytes of messages one insert may hold: halved by a failure, and doubled by quick successes.

    Threads share it without a lock, since a lost update only delays a step.
    """

    MAX = 16 * MIB
    MIN = 16 * 1024
    _SUCCESSES_TO_GROW = 4

    def __init__(self) -> None:
        self.limit = self.MAX
        self._successes = 0

    def failed(self, size: int) -> None:
        self._successes = 0
        if (limit := max(size // 2, self.MIN)) < self.limit:
            self.limit = limit
            log.info("sink: inserts are limited to %d KiB for now", limit // 1024)

    def succeeded(self, size: int, seconds: float) -> None:
        """Only an insert that was near the limit and far from the timeout shows that there is room."""
        if size > self.limit // 2 and seconds < loader.UPLOAD_SECONDS / 4:
            self._successes += 1
            if self._successes >= self._SUCCESSES_TO_GROW:
                self.limit, self._successes = min(self.limit * 2, self.MAX), 0


class Inserter:
    """Thread-safe. Every method, and the constructor, blocks and retries transient errors.

    Raises DepthlineError for a permanent error, and Stopped if the stage is stopped meanwhile.
    """

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._settings = stage.settings.clickhouse
        self._size = InsertSize()
        self._lock = threading.Lock()
        self._loader: Loader | None = None
        self._absent: dict[str, str] = {}  # tables, with the migrations that will make them
        self.database_id: identity.DatabaseId | None = None
        self._retry("insert", self._check_server)

    def insert(self, schema: avro.Schema, bodies: Sequence[bytes]) -> list[Unparsed]:
        """Store the bodies, in as many inserts as it takes, and return those that cannot be parsed."""
        ends = list(accumulate(map(len, bodies), initial=0))
        unparsed: list[Unparsed] = []

        def insert_from(start: int, connection: Loader) -> int:
            if migration := self._absent.get(loader.ingest_table(schema)):
                self._loader = None  # so that the next attempt looks again
                raise lacking(migration, self._settings)
            stop = max(bisect_right(ends, ends[start] + self._size.limit) - 1, start + 1)
            size, started = ends[stop] - ends[start], monotonic()
            try:
                rejected = list(connection.load(schema, bodies[start:stop]))
            except OperationalError:  # a timeout, or a proxy that hung up on a large request
                self._size.failed(size)
                raise
            self._size.succeeded(size, monotonic() - started)
            metrics.LOADED.labels(schema.name).inc(stop - start - len(rejected))
            unparsed.extend((start + index, cause) for index, cause in rejected)
            return stop

        done = 0
        while (done := self._retry(f"insert {schema.name}", partial(insert_from, done))) < len(bodies):
            if self._stage.stop.is_set():
                raise Stopped
        return unparsed

    def unmigrated_topics(self) -> dict[str, str]:
        """The topics that have no table yet, with the migrations that will make them. It does not retry."""
        if self._absent and (connection := self._loader):
            with suppress(ClickHouseError, database.Unavailable):  # the next insert will report it
                self._absent = require_migrated(connection.client, self._settings)
        tables = {topic: loader.ingest_table(avro.current(topic)) for topic in topics.OUTPUTS}
        return {topic: self._absent[table] for topic, table in tables.items() if table in self._absent}

    def with_client(self, doing: str, action: Callable[[Client], T]) -> T:
        """Call `action`, and retry it like an insert. `doing` completes "cannot ..."."""
        return self._retry(doing, lambda connection: action(connection.client))

    def _check_server(self, connection: Loader) -> None:
        if self._settings.cluster:
            compatibility.check_cluster(connection.client, self._settings.cluster, is_in_use=True)
        connection.try_tables(self._absent)

    def _retry(self, doing: str, action: Callable[[Loader], T]) -> T:
        return self._stage.retry(partial(self._attempt, doing, action), database.Unavailable)

    def _attempt(self, doing: str, action: Callable[[Loader], T], *, is_last: bool = False) -> T:
        try:
            return action(self._connected())
        except database.Unavailable:
            metrics.INSERT_FAILURES.inc()
            raise
        except ClickHouseError as error:
            metrics.INSERT_FAILURES.inc()
            cause, remedy = f"cannot {doing}: {database.describe(error)}", insert_errors.remedy(error)
            if remedy or isinstance(error, OperationalError):
                self._loader = None
        if not remedy:
            raise database.Unavailable(cause)
        if is_last:
            raise DepthlineError(f"{cause}; {remedy}")
        # A new connection reads the password's file and the user's profile again.
        return self._attempt(doing, action, is_last=True)

    def _connected(self) -> Loader:
        with self._lock:
            self._loader = connection = self._loader or self._connect()
            return connection

    def _connect(self) -> Loader:
        with ExitStack() as on_failure:
            client = on_failure.enter_context(database.connect(self._settings, use_database=False))
            self._absent = require_migrated(client, self._settings)
            self._require_same_database(client)
            client.database = self._settings.database
            cast(HttpClient, client).timeout = Timeout(
                connect=loader.UPLOAD_SECONDS, read=loader.UPLOAD_SECONDS
            )
            connection = Loader(client, self._size.failed)
            on_failure.pop_all()
        return connection

    def _require_same_database(self, client: Client) -> None:
        found = identity.identify(client, self._settings.database)
        self.database_id = self.database_id or found
        if not (found and self.database_id and found.is_same(self.database_id)):
            raise DepthlineError(
                f"database {self._settings.database} at {self._settings.url} is not the one that this sink "
                "started with: check clickhouse.url. If it was restored or rebuilt, start the sink again "
                "and it will print the value for sink.take_over"
            )
