"""Classifies insert errors by their remedy. An unclassified error is treated as transient."""

import re

from clickhouse_connect.driver.exceptions import ClickHouseError, OperationalError

from depthline.query import database

_LOGIN = "check clickhouse.username and clickhouse.password"
_GRANT = "grant clickhouse.username INSERT and SELECT on the ingest tables, and SELECT on _migrations"
_SCHEMA = "the tables are not as `depthline migrate` made them: restore them, or check clickhouse.database"
_PROFILE = "change the settings profile of clickhouse.username"
_REMEDIES = {
    8: _SCHEMA,  # THERE_IS_NO_COLUMN
    10: _SCHEMA,  # NOT_FOUND_COLUMN_IN_BLOCK
    16: _SCHEMA,  # NO_SUCH_COLUMN_IN_TABLE
    44: _SCHEMA,  # ILLEGAL_COLUMN
    47: _SCHEMA,  # UNKNOWN_IDENTIFIER
    53: _SCHEMA,  # TYPE_MISMATCH
    60: _SCHEMA,  # UNKNOWN_TABLE
    73: "use a build of ClickHouse that reads Avro",  # UNKNOWN_FORMAT
    81: _SCHEMA,  # UNKNOWN_DATABASE
    164: _PROFILE,  # READONLY, which is the user's setting and not a replica's state
    192: _LOGIN,  # UNKNOWN_USER
    193: _LOGIN,  # WRONG_PASSWORD
    194: _LOGIN,  # REQUIRED_PASSWORD
    195: "let clickhouse.username connect from this address",  # IP_ADDRESS_NOT_ALLOWED
    291: _GRANT,  # DATABASE_ACCESS_DENIED
    349: _SCHEMA,  # CANNOT_INSERT_NULL_IN_ORDINARY_COLUMN
    452: _PROFILE,  # SETTING_CONSTRAINT_VIOLATION
    469: "drop that constraint",  # VIOLATED_CONSTRAINT
    472: _PROFILE,  # READONLY_SETTING
    497: _GRANT,  # ACCESS_DENIED
    516: _LOGIN,  # AUTHENTICATION_FAILED
    774: "reset the table's setting table_readonly",  # TABLE_IS_PERMANENTLY_READ_ONLY
}
_PROXY_REMEDIES = {
    401: _LOGIN,
    403: _LOGIN,
    413: "let the proxy at clickhouse.url accept requests of at least 1 MiB",
}
# CANNOT_READ_ALL_DATA, CANNOT_PARSE_NUMBER, INCORRECT_DATA, VALUE_IS_OUT_OF_RANGE_OF_DATA_TYPE,
# FUNCTION_THROW_IF_VALUE_IS_NON_ZERO, DECIMAL_OVERFLOW, UNKNOWN_ELEMENT_OF_ENUM
_BAD_DATA = {33, 72, 117, 321, 395, 407, 691}
# TIMEOUT_EXCEEDED, CANNOT_ALLOCATE_MEMORY, SOCKET_TIMEOUT, MEMORY_LIMIT_EXCEEDED
_TOO_LARGE = {159, 173, 209, 241}
# QUOTA_EXCEEDED, TOO_MANY_SIMULTANEOUS_QUERIES, NO_ZOOKEEPER, TABLE_IS_READ_ONLY, NOT_ENOUGH_SPACE,
# TOO_MANY_PARTS, UNKNOWN_STATUS_OF_INSERT, KEEPER_EXCEPTION
_SERVER_TROUBLE = {201, 202, 225, 242, 243, 252, 319, 999}
_HTTP_STATUS = re.compile(r"received HTTP status (\d+)")


def remedy(error: ClickHouseError) -> str | None:
    """What the operator must change, or None if waiting may be enough."""
    return _REMEDIES.get(database.error_code(error) or 0) or _PROXY_REMEDIES.get(_proxy_status(error))


def is_bad_data(error: ClickHouseError) -> bool:
    return database.error_code(error) in _BAD_DATA or "avro::Exception" in str(error)


def is_too_large(error: ClickHouseError) -> bool:
    """Whether the server or a proxy refused the insert for its size, or for the time or memory it took."""
    return database.error_code(error) in _TOO_LARGE or _proxy_status(error) in (408, 413)


def is_worth_splitting(error: ClickHouseError) -> bool:
    """Whether a part of the same messages might be accepted right now."""
    if isinstance(error, OperationalError):
        return False
    if is_too_large(error) or "max_partitions_per_insert_block" in str(error):
        return True
    return not (remedy(error) or _proxy_status(error) or database.error_code(error) in _SERVER_TROUBLE)


def _proxy_status(error: ClickHouseError) -> int:
    """The status of a reply that is not ClickHouse's own, or 0."""
    match = _HTTP_STATUS.search(str(error))
    return int(match[1]) if match else 0
