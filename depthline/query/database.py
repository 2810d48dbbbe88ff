"""Connects to ClickHouse, whether a server or embedded, and describes its errors."""

import ipaddress
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any
from urllib.parse import unquote, urlsplit

import clickhouse_connect
from clickhouse_connect.driver import Client, httputil
from clickhouse_connect.driver.exceptions import ClickHouseError, OperationalError
from urllib3 import PoolManager, ProxyManager
from urllib3.util import make_headers, parse_url

from depthline.config import tls
from depthline.config.settings import ClickHouseSettings
from depthline.runtime.errors import DepthlineError

_DEFAULT_PORTS = {"http": 8123, "https": 8443}

_ERROR_CODE = re.compile(r"(?:exception, code|Code): (\d+)")
_HTTP_STATUS = re.compile(r"^HTTP driver received HTTP status (\d+)")
# The innermost exception's message, without the details that differ at each retry.
_SERVER_MESSAGE = re.compile(
    r"^.*(?:(?:DB|Coordination)::(?:Net)?Exception:|e\.what\(\) =) (.*?)"
    r"(?::? (?:\((?:version|for url|in file/uri)|while executing) .*)?$",
    re.DOTALL,
)
_NETWORK_ERROR = re.compile(r"(certificate verify failed.*?)\.? \(_ssl|\[Errno -?\d+\] ([\w ]+)")
_TRANSIENT_CODES = {
    159,  # TIMEOUT_EXCEEDED, as when a replica has not yet run an ON CLUSTER statement
    202,  # TOO_MANY_SIMULTANEOUS_QUERIES
    209,  # SOCKET_TIMEOUT
    210,  # NETWORK_ERROR
    225,  # NO_ZOOKEEPER
    242,  # TABLE_IS_READ_ONLY: the replica has lost its Keeper session
    341,  # UNFINISHED: another replica is down
    517,  # CANNOT_ASSIGN_ALTER: this replica is catching up
    667,  # NOT_INITIALIZED
    999,  # KEEPER_EXCEPTION
}
# What an ingress answers while it has no server behind it.
_TRANSIENT_STATUS = {"429", "502", "503", "504"}


class Unavailable(DepthlineError):
    """ClickHouse did not answer or is not ready. The call may be retried."""


def connect(settings: ClickHouseSettings, *, use_database: bool = True, **options: Any) -> Client:
    """A client that threads may share. `options` go to `clickhouse_connect.get_client`.

    Blocks. Raises Unavailable, or DepthlineError for a permanent error, such as a rejected login.
    """
    if settings.ca_file:  # or a bad file would look like an unreachable server
        tls.client_context("clickhouse", settings.ca_file)
    url = urlsplit(settings.url)
    host, port = url.hostname or "", url.port or _DEFAULT_PORTS[url.scheme]
    proxy = None if _is_loopback(host) else httputil.check_env_proxy(url.scheme, host, port)
    try:
        client = clickhouse_connect.get_client(
            interface=url.scheme,
            host=host,
            port=port,
            proxy_path=url.path,
            username=settings.username,
            password=settings.password.current(),
            autogenerate_session_id=False,
            **{"connect_timeout": 5, "pool_mgr": _pool(url.scheme, proxy, settings.ca_file), **options},
        )
    except ClickHouseError as error:
        where = f"ClickHouse at {settings.url}"
        where += "" if url.port else f" (port {port}, since clickhouse.url names none)"
        where += f" through ${url.scheme}_proxy" if proxy else ""
        if error_code(error):
            problem = f"{where} rejected the connection: {describe(error)}"
        else:
            problem = f"cannot reach {where}: {describe(error)}"
        raise (Unavailable if is_transient(error) else DepthlineError)(problem) from None
    if use_database:
        client.database = settings.database
    _saturate_dates(client)
    return client


@contextmanager
def described_errors() -> Iterator[None]:
    """Turns a ClickHouseError into a DepthlineError of one line."""
    try:
        yield
    except ClickHouseError as error:
        raise DepthlineError(describe(error)) from None


def describe(error: Exception) -> str:
    """The server's or the network's error message, on one line."""
    text = str(error)
    if match := _SERVER_MESSAGE.search(text):
        text = match[1]
    elif status := _HTTP_STATUS.search(text):  # its body is some other server's page
        hint = "" if status[1] in _TRANSIENT_STATUS else "; check clickhouse.url"
        return f"the answer was HTTP status {status[1]}{hint}"
    elif network := _NETWORK_ERROR.search(text):
        return f"{network[1]}; check clickhouse.ca_file" if network[1] else network[2]
    # A request's URL holds its query's id and parameters.
    return " ".join(re.sub(r"<.*? at 0x\w+>|Max retries exceeded with url: \S+", "", text).split())


def error_code(error: Exception) -> int | None:
    """ClickHouse's error code, or None if the error has none."""
    match = _ERROR_CODE.search(str(error))
    return int(match[1]) if match else None


def is_transient(error: ClickHouseError) -> bool:
    """Whether the same call may succeed once the network, the server, its replicas and Keeper are up."""
    text = str(error)
    if code := error_code(error):
        # NO_ZOOKEEPER is also the answer of a server that has none in its config.
        return code in _TRANSIENT_CODES and "without ZooKeeper" not in text
    if status := _HTTP_STATUS.search(text):
        return status[1] in _TRANSIENT_STATUS
    return isinstance(error, OperationalError) and "certificate verify failed" not in text


def _saturate_dates(client: Client) -> None:
    """25.8 wraps a bound before 1970 or after 2149 round as it picks partitions, and so finds no rows."""
    setting = client.server_settings.get("date_time_overflow_behavior")
    if setting and not setting.readonly and not client.min_version("26.11"):
        client.set_client_setting(setting.name, "saturate")


@cache
def _pool(scheme: str, proxy: str | None, ca_file: str) -> PoolManager:
    """The driver's own pools would not sign in to a proxy, and would quote its password if it is invalid."""
    options = httputil.get_pool_manager_options(ca_cert=ca_file or None)
    if not proxy:
        return PoolManager(**options)
    with suppress(ValueError):  # its text may quote the password
        url = parse_url(proxy if "://" in proxy else f"http://{proxy}")
        if "@" not in url.request_uri + (url.fragment or ""):  # or part of the password was read as the host
            headers = make_headers(proxy_basic_auth=unquote(url.auth) if url.auth else None)
            return ProxyManager(url._replace(auth=None).url, proxy_headers=headers, **options)
    raise DepthlineError(
        f"${scheme}_proxy must look like http://[USER:PASSWORD@]HOST:PORT, with the password URL-encoded: "
        "correct it, or add ClickHouse's host to $no_proxy"
    )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
