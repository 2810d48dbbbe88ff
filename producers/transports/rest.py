"""A venue's REST API."""

import ipaddress
from collections.abc import Mapping
from typing import TYPE_CHECKING
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

from depthline.config.limits import FRAME_BYTES

from .. import failures, timing

if TYPE_CHECKING:
    from aiohttp import ClientSession

_WHOLE_REPLY_SECONDS = 300


class Rest:
    def __init__(self) -> None:
        self._session: ClientSession | None = None

    async def request(
        self,
        url: str,
        *,
        query: Mapping[str, str] | None = None,
        json: object = None,
        headers: Mapping[str, str] | None = None,
    ) -> bytes:
        """POST if there is `json`, or else GET. Returns the body as it was sent, or raises Failure."""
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
                    total=_WHOLE_REPLY_SECONDS, connect=timing.CONNECT, sock_read=timing.REST_READ
                ),
            ) as reply:
                body = bytearray()
                async for piece in reply.content.iter_any():
                    body += piece
                    if len(body) > FRAME_BYTES:
                        raise failures.too_large()
        except TimeoutError:
            raise failures.Failure("no answer", f"{host_of(url)} did not reply in time") from None
        except (aiohttp.ClientError, OSError) as error:
            raise failures.Failure("request failed", f"{host_of(url)}: {error}") from None
        if reply.status != 200:
            raise failures.from_status(reply.status, bytes(body), reply.headers.get("Retry-After"))
        return bytes(body)

    async def close(self) -> None:
        if self._session:
            await self._session.close()


def host_of(url: str) -> str:
    """All of an address that is safe to show: a path or a query may hold a key."""
    return urlsplit(url).netloc


def is_local(url: str) -> bool:
    """No proxy can reach such an address."""
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _proxy_for(url: str) -> str | None:
    # aiohttp's own `trust_env` would also add a password from .netrc.
    return None if is_local(url) or proxy_bypass(host_of(url)) else getproxies().get(urlsplit(url).scheme)
