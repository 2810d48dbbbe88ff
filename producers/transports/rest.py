"""The HTTP client for venues' REST APIs."""

import ipaddress
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

from depthline.config.limits import FRAME_BYTES

from .. import errors, timing

if TYPE_CHECKING:
    from aiohttp import ClientSession

_TOTAL_TIMEOUT_SECONDS = 300


class RestClient:
    """`on_date` receives each reply's `Date` header."""

    def __init__(self, on_date: Callable[[str | None], None]) -> None:
        self._on_date = on_date
        self._session: ClientSession | None = None

    async def request(
        self,
        url: str,
        *,
        query: Mapping[str, str] | None = None,
        json: object = None,
        headers: Mapping[str, str] | None = None,
    ) -> bytes:
        """POST if `json` is given, or else GET. Returns the body undecompressed, or raises FeedError."""
        import aiohttp

        self._session = self._session or aiohttp.ClientSession(auto_decompress=False)
        try:
            async with self._session.request(
                "GET" if json is None else "POST",
                url,
                params=query,
                json=json,
                headers={"Accept-Encoding": "identity", **(headers or {})},
                allow_redirects=False,
                proxy=_proxy_for(url),
                timeout=aiohttp.ClientTimeout(
                    total=_TOTAL_TIMEOUT_SECONDS,
                    connect=timing.CONNECT_TIMEOUT,
                    sock_read=timing.REST_READ_TIMEOUT,
                ),
            ) as reply:
                self._on_date(reply.headers.get("Date"))
                body = bytearray()
                async for chunk in reply.content.iter_any():
                    body += chunk
                    if len(body) > FRAME_BYTES:
                        raise errors.frame_too_large()
        except TimeoutError:
            raise errors.FeedError("no answer", f"{host_of(url)} did not reply in time") from None
        except (aiohttp.ClientError, OSError) as error:
            raise errors.FeedError("request failed", f"{host_of(url)}: {error}") from None
        if reply.status != 200:
            raise errors.from_http_status(reply.status, bytes(body), reply.headers.get("Retry-After"))
        return bytes(body)

    async def close(self) -> None:
        if self._session:
            await self._session.close()


def host_of(url: str) -> str:
    """Return the host and port, which are safe to log. A path or a query may hold a key."""
    return urlsplit(url).netloc


def is_loopback(url: str) -> bool:
    """Whether the URL names this machine, which a proxy cannot reach."""
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _proxy_for(url: str) -> str | None:
    # aiohttp's own `trust_env` would also add a password from .netrc.
    return None if is_loopback(url) or proxy_bypass(host_of(url)) else getproxies().get(urlsplit(url).scheme)
