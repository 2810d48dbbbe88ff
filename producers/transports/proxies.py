"""Chooses a connection's proxy from the environment, by one rule for every client library."""

import ipaddress
import re
from contextlib import suppress
from typing import Literal, NamedTuple
from urllib.parse import quote, unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

from depthline.config.secrets import register_secret

from ..errors import PermanentError

Client = Literal["websocket", "rest", "grpcio", "zstd"]

_UNUSABLE_IN_CREDENTIALS = {"websocket": "/?#[]", "grpcio": "@"}
"""websockets does not decode a percent escape, and grpcio decodes it before it splits the URL."""


class Proxy(NamedTuple):
    variable: str
    scheme: str
    address: str
    username: str
    password: str

    def url(self, *, escaped: bool = True) -> str:
        """The proxy's URL, including the password."""
        credentials = [quote(part, safe="") if escaped else part for part in (self.username, self.password)]
        return f"{self.scheme}://{':'.join(credentials) + '@' if self.username else ''}{self.address}"

    def refusal(self) -> PermanentError:
        """The error for an HTTP 407."""
        return PermanentError("proxy refused", f"{self} wants another user name or password")

    def __str__(self) -> str:
        return f"the proxy {self.address} ({self.variable})"


def proxy_for(url: str, client: Client) -> Proxy | None:
    """Raises ValueError, which names the variable and never quotes it, if the client cannot use the proxy."""
    parts, proxies = urlsplit(url), getproxies()
    match client, parts.scheme:
        case "rest", scheme:
            names, exceptions = [scheme], ""
        case "websocket", scheme:
            names, exceptions = [scheme, "socks", "https", *(["http"] if scheme == "ws" else [])], ""
        case _:
            names, exceptions = ["grpc", "https", "http"], proxies.get("no_grpc", "")
    name = next((name for name in names if name in proxies), None)
    host = parts.hostname or ""
    if not name or _is_exempt(host, f"{exceptions},{proxies.get('no', '')}") or proxy_bypass(parts.netloc):
        return None
    proxy = _parse(f"{name}_proxy", proxies[name])
    if name == "socks" or proxy.scheme.startswith("socks"):
        problem = "is a SOCKS proxy, and only HTTP proxies are supported"
    elif proxy.scheme not in ("http", "https"):
        problem = "must start with http:// or https://"
    elif proxy.scheme == "https" and client in ("grpcio", "zstd"):
        problem = "is an https:// proxy, and gRPC needs an http:// one"
    elif client == "zstd" and parts.scheme == "http":
        problem = 'cannot carry compression = "zstd" to an http:// url'
    elif set(unusable := _UNUSABLE_IN_CREDENTIALS.get(client, "")) & set(proxy.username + proxy.password):
        problem = f"cannot have any of {unusable} in its credentials for this feed"
    else:
        return proxy
    raise ValueError(f"the variable {proxy.variable} {problem}; change it, or add {host} to no_proxy")


def _parse(variable: str, value: str) -> Proxy:
    with suppress(ValueError):  # its text may quote the password
        parts = urlsplit(value.strip() if "://" in value else f"http://{value.strip()}")
        port = parts.port or (443 if parts.scheme == "https" else 80)
        if (host := parts.hostname) and not (parts.path.strip("/") or parts.query or parts.fragment):
            username, password = unquote(parts.username or ""), unquote(parts.password or "")
            register_secret(password)
            address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
            return Proxy(variable, parts.scheme, address, username, password)
    raise ValueError(
        f"the variable {variable} must look like http://USER:PASSWORD@HOST:PORT, with the password's "
        "punctuation percent-encoded"
    )


def _is_exempt(host: str, no_proxy: str) -> bool:
    """Whether the host is local, and so unreachable through a proxy, or matches `no_proxy`."""
    entries = re.findall(r"[^\s,]+", no_proxy.lower())
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return any(f".{host}".endswith(f".{entry.lstrip('*.')}") for entry in ("localhost", *entries))
    for entry in entries:
        with suppress(ValueError):  # a name
            if address in ipaddress.ip_network(entry, strict=False):
                return True
    return address.is_loopback or address.is_unspecified
