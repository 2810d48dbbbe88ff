"""Inserts Avro messages into ClickHouse without looking inside them."""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from io import BytesIO

import fastavro
from clickhouse_connect.driver import Client
from clickhouse_connect.driver.exceptions import DatabaseError, OperationalError

from depthline.kafka import topics
from depthline.query import database
from depthline.records import avro

# Their defaults differ between versions. A row's own identity makes a retry harmless.
_INSERT_SETTINGS = {
    "async_insert": 0,
    "insert_deduplicate": 0,
    "deduplicate_blocks_in_dependent_materialized_views": 0,
    "input_format_null_as_default": 1,
    "max_partitions_per_insert_block": 0,
}
_SYNC = b"depthline.avro.1"
# CANNOT_READ_ALL_DATA, CANNOT_PARSE_NUMBER, INCORRECT_DATA, VALUE_IS_OUT_OF_RANGE_OF_DATA_TYPE,
# FUNCTION_THROW_IF_VALUE_IS_NON_ZERO, DECIMAL_OVERFLOW, UNKNOWN_ELEMENT_OF_ENUM
_BAD_DATA = {33, 72, 117, 321, 395, 407, 691}
# A refused batch of up to this many is read here, so that a flood of bad messages costs few inserts.
_FEW = 256


def load(client: Client, schema: avro.Schema, bodies: Sequence[bytes]) -> Iterator[tuple[int, str]]:
    """Insert message bodies in order, and yield the index and cause of each that cannot be parsed.

    Any other failure is raised, perhaps with some of the bodies in. Loading them again is harmless.
    """
    return _load(client, schema, bodies, range(len(bodies)))


def _load(
    client: Client, schema: avro.Schema, bodies: Sequence[bytes], indexes: Sequence[int]
) -> Iterator[tuple[int, str]]:
    if not indexes:
        return
    try:
        _insert(client, schema, [bodies[index] for index in indexes])
    except OperationalError:
        raise
    except DatabaseError as refusal:
        if len(indexes) <= _FEW and (malformed := dict(_malformed(schema, bodies, indexes))):
            yield from malformed.items()
            yield from _load(client, schema, bodies, [index for index in indexes if index not in malformed])
        elif half := len(indexes) // 2:
            yield from _load(client, schema, bodies, indexes[:half])
            yield from _load(client, schema, bodies, indexes[half:])
        elif database.error_code(refusal) in _BAD_DATA or "avro::Exception" in str(refusal):
            yield indexes[0], database.describe(refusal)
        else:
            raise


def _insert(client: Client, schema: avro.Schema, bodies: Sequence[bytes]) -> None:
    # A block for each message, so that a damaged one cannot shift the fields of the next.
    container = [_container_header(schema)]
    for body in bodies:
        container += (_block_header(len(body)), body, _SYNC)
    table = f"ingest_{topics.table_name(schema.name)}_v{schema.version}"
    client.raw_insert(table, insert_block=b"".join(container), fmt="Avro", settings=_INSERT_SETTINGS)


def _malformed(
    schema: avro.Schema, bodies: Sequence[bytes], indexes: Sequence[int]
) -> Iterator[tuple[int, str]]:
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
    header = BytesIO()
    fastavro.writer(header, schema.definition, [], sync_marker=_SYNC)
    return header.getvalue()
