"""Inserts Avro messages into ClickHouse without decoding them."""

from collections.abc import Callable, Container, Iterator, Sequence
from functools import cache, lru_cache
from io import BytesIO

import fastavro
import zstandard
from clickhouse_connect.driver import Client
from clickhouse_connect.driver.exceptions import DatabaseError

from depthline.kafka import topics
from depthline.query import database
from depthline.records import avro
from depthline.runtime.errors import DepthlineError

from . import insert_errors, insert_settings, null_records

UPLOAD_SECONDS = 30
"""The `connect_timeout` for a client that inserts, since urllib3 also applies that to sending a request."""

_SYNC = b"depthline.avro.1"
# A rejected batch of up to this many is validated locally, so that many bad messages cost few inserts.
_MAX_VALIDATED_LOCALLY = 256

Unparsed = tuple[int, str]
"""The index of a message that cannot be parsed, and the cause."""


class Loader:
    """Thread-safe. Every method, and the constructor, blocks and may raise ClickHouseError.

    `on_too_large` receives the size of each insert that was rejected as too large. The constructor raises
    DepthlineError for a settings profile that could lose rows.
    """

    def __init__(self, client: Client, on_too_large: Callable[[int], None] = lambda _: None) -> None:
        self.client = client
        self._on_too_large = on_too_large
        self._settings = insert_settings.negotiate(client)
        self._compresses = True
        try:
            self._insert(avro.current(topics.BOOK_STATUS), [])
        except DatabaseError as error:
            if not insert_errors.is_bad_data(error):
                raise
            self._compresses = False  # an earlier release's embedded ClickHouse ignores Content-Encoding

    def try_tables(self, absent: Container[str] = ()) -> None:
        """Try an empty insert into each ingest table. Raises DepthlineError if one rejects its schema."""
        for topic in topics.OUTPUTS:
            for schema in avro.versions(topic):
                if ingest_table(schema) in absent:
                    continue
                try:
                    self._insert(schema, [])
                except DatabaseError as error:
                    if not insert_errors.is_bad_data(error):
                        raise
                    raise DepthlineError(
                        f"table {ingest_table(schema)} cannot read {topic} messages: "
                        f"{database.describe(error)}; restore it as `depthline migrate` made it"
                    ) from None

    def load(self, schema: avro.Schema, bodies: Sequence[bytes]) -> Iterator[Unparsed]:
        """Insert message bodies in order, and yield each that cannot be parsed.

        Any other failure is raised, perhaps after a partial insert. Retrying is idempotent.
        """
        return self._load(schema, bodies, range(len(bodies)))

    def _load(
        self, schema: avro.Schema, bodies: Sequence[bytes], indexes: Sequence[int]
    ) -> Iterator[Unparsed]:
        if not indexes:
            return
        try:
            self._insert(schema, [bodies[index] for index in indexes])
            return
        except avro.Malformed as error:
            failure: Exception = error
            cause: str | None = str(error)
        except DatabaseError as error:
            if not insert_errors.is_worth_splitting(error):
                raise
            if insert_errors.is_too_large(error):
                self._on_too_large(sum(len(bodies[index]) for index in indexes))
            failure = error.with_traceback(None)  # the traceback would keep the request in memory
            cause = database.describe(error) if insert_errors.is_bad_data(error) else None
        if len(indexes) <= _MAX_VALIDATED_LOCALLY and (
            malformed := dict(_malformed(schema, bodies, indexes))
        ):
            yield from malformed.items()
            yield from self._load(schema, bodies, [index for index in indexes if index not in malformed])
        elif half := len(indexes) // 2:
            yield from self._load(schema, bodies, indexes[:half])
            yield from self._load(schema, bodies, indexes[half:])
        elif cause:
            yield indexes[0], cause
        else:
            raise failure

    def _insert(self, schema: avro.Schema, bodies: Sequence[bytes]) -> None:
        if not self._settings.reads_null_records:
            bodies = [null_records.rewrite(schema, body) for body in bodies]
            schema = null_records.schema_without(schema)
        data = _container(schema, bodies)
        if self._compresses:
            data = zstandard.compress(data, 1)
        self.client.raw_insert(
            ingest_table(schema),
            insert_block=data,
            fmt="Avro",
            settings=self._settings.for_one_insert(),
            compression="zstd" if self._compresses else None,
        )


def load(client: Client, schema: avro.Schema, bodies: Sequence[bytes]) -> Iterator[Unparsed]:
    """`Loader.load`, for a caller that has only a client."""
    return _loader_of(client).load(schema, bodies)


_loader_of = lru_cache(1)(Loader)


def ingest_table(schema: avro.Schema) -> str:
    return f"ingest_{topics.table_name(schema.name)}_v{schema.version}"


def _container(schema: avro.Schema, bodies: Sequence[bytes]) -> bytes:
    """A block for each message, so that a damaged one cannot shift the fields of the next."""
    container = BytesIO()
    write = container.write
    write(_container_header(schema))
    for body in bodies:
        write(_block_header(len(body)))
        write(body)
        write(_SYNC)
    return container.getvalue()


def _malformed(schema: avro.Schema, bodies: Sequence[bytes], indexes: Sequence[int]) -> Iterator[Unparsed]:
    for index in indexes:
        try:
            schema.read(bodies[index])
        except avro.Malformed as error:
            yield index, str(error)


@lru_cache(4096)
def _block_header(size: int) -> bytes:
    """The count of messages in a block, which is one, and their size."""
    header = BytesIO()
    for number in (1, size):
        fastavro.schemaless_writer(header, "long", number)
    return header.getvalue()


@cache
def _container_header(schema: avro.Schema) -> bytes:
    """ClickHouse refuses a decimal whose precision is not its column's."""
    header = BytesIO()
    fastavro.writer(header, schema.with_precision(avro.COLUMN_PRECISION).definition, [], sync_marker=_SYNC)
    return header.getvalue()
