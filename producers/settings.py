"""Settings common to all feeds. Each module in `feeds` adds its own."""

from collections import Counter
from typing import Annotated, ClassVar, NamedTuple
from urllib.parse import urlsplit

from msgspec import Meta

from depthline.config.limits import BOOKS_PER_STREAM, TEXT_CHARACTERS
from depthline.config.settings import Positive, Table

Interval = Annotated[float, Meta(ge=0, le=1e6)]


class Shard(NamedTuple):
    """The symbols assigned to one stream. `symbols` is None for all markets."""

    stream: int
    symbols: list[str] | None
    private: bool = False


class FeedSettings(Table, frozen=True, kw_only=True):
    """The base of every `[feeds.NAME]` table.

    A ValueError from `__post_init__` is shown to the user as one line, so it must never quote a secret.
    """

    open_record_fields: ClassVar[tuple[str, ...]] = ()
    """The type's own settings that affect output, and so are copied into each `open` record."""

    type: str
    symbols: list[str] = []  # noqa: RUF012
    quiet_check_seconds: Interval = 60
    audit_seconds: Interval = 300

    def __post_init__(self) -> None:
        for symbol, count in Counter(self.symbols).items():
            if count > 1:
                raise ValueError(f"symbols has {symbol} twice")
            if symbol == "*" or symbol.split() != [symbol] or len(symbol) > TEXT_CHARACTERS:
                raise ValueError(f"symbols: {symbol!r:.40} is not a symbol; list each in its own quotes")
        if any(len(shard.symbols or ()) > BOOKS_PER_STREAM for shard in self.shards()):
            raise ValueError(f"symbols is past the limit of {BOOKS_PER_STREAM} books on one connection")

    def shards(self) -> list[Shard]:
        """Split the feed into streams, each with a connection of its own."""
        raise NotImplementedError

    def options(self, shard: Shard) -> dict[str, object]:
        """Return the payload of the stream's `open` record."""
        names = ("quiet_check_seconds", "audit_seconds", *self.open_record_fields)
        return {"symbols": shard.symbols} | {name: getattr(self, name) for name in names}

    def require_symbols(self, example: str) -> None:
        if not self.symbols:
            raise ValueError(f'symbols is missing: add such as symbols = ["{example}"]')


class WebSettings(FeedSettings, frozen=True, kw_only=True):
    """For a venue with a websocket and a REST API."""

    connections: Positive = 1
    url: str = ""
    rest_url: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_url("url", self.websocket_url, "wss", "ws")
        check_url("rest_url", self.rest_base_url, "https", "http")

    @property
    def websocket_url(self) -> str:
        return self.url

    @property
    def rest_base_url(self) -> str:
        """Defaults to the websocket's host, so that testnet diffs are never applied to a mainnet snapshot."""
        parts = urlsplit(self.websocket_url)
        return self.rest_url.rstrip("/") or f"{parts.scheme.replace('ws', 'http')}://{parts.netloc}"

    def shards(self) -> list[Shard]:
        return shard_round_robin(self.symbols, self.connections)


def shard_round_robin(symbols: list[str], connections: int) -> list[Shard]:
    """Assign symbols in turn, so that appending one moves no other.

    Raises ValueError if there are more connections than symbols.
    """
    if connections > max(len(symbols), 1):
        raise ValueError(f"connections = {connections} needs at least that many symbols to spread over them")
    return [Shard(stream, symbols[stream::connections] or None) for stream in range(connections)]


def check_url(name: str, url: str, *schemes: str) -> None:
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in schemes and parts.port != 0 and (parts.hostname or "").encode("idna")
    except ValueError:
        is_valid = False
    if not is_valid or url.split() != [url] or "#" in url:
        raise ValueError(f"{name} must look like {' or '.join(f'{scheme}://HOST' for scheme in schemes)}")
    if "@" in parts.netloc:
        raise ValueError(f"{name} must not hold credentials")


def check_token(name: str, token: str) -> None:
    if not token:
        raise ValueError(f"{name} is empty")
    if not (token.isascii() and token.isprintable()) or token != token.strip():
        raise ValueError(f"{name} has a stray space or a character that no key has; copy it again")
