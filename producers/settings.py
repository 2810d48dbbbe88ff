"""What the settings of all feeds share. Each type adds its own beside its producer."""

from collections import Counter
from typing import Annotated, ClassVar, NamedTuple
from urllib.parse import urlsplit

from msgspec import Meta

from depthline.config.limits import BOOKS_PER_STREAM, TEXT_CHARACTERS
from depthline.config.settings import Positive, Table

Interval = Annotated[float, Meta(ge=0, le=1e6)]


class Shard(NamedTuple):
    """What one stream carries. `symbols` is None for all markets."""

    stream: int
    symbols: list[str] | None
    private: bool = False


class FeedSettings(Table, frozen=True, kw_only=True):
    """A ValueError from `__post_init__` reaches the user as one line, so it must never quote a secret."""

    in_open: ClassVar[tuple[str, ...]] = ()
    """The type's own settings that affect output, and so travel in each `open`."""

    type: str
    symbols: list[str] = []  # noqa: RUF012
    quiet_check_seconds: Interval = 60

    def __post_init__(self) -> None:
        for symbol, count in Counter(self.symbols).items():
            if count > 1:
                raise ValueError(f"symbols has {symbol} twice")
            if symbol == "*" or symbol.split() != [symbol] or len(symbol) > TEXT_CHARACTERS:
                raise ValueError(f"symbols: {symbol!r:.40} is not a symbol; list each in its own quotes")
        if any(len(shard.symbols or ()) > BOOKS_PER_STREAM for shard in self.shards()):
            raise ValueError(f"symbols is past the limit of {BOOKS_PER_STREAM} books on one connection")

    def shards(self) -> list[Shard]:
        raise NotImplementedError

    def options(self, shard: Shard) -> dict[str, object]:
        """The payload of the stream's `open`."""
        names = ("quiet_check_seconds", *self.in_open)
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
        check_url("url", self.socket_url, "wss", "ws")
        check_url("rest_url", self.rest_base, "https", "http")

    @property
    def socket_url(self) -> str:
        return self.url

    @property
    def rest_base(self) -> str:
        """By default the websocket's host, so that test-net diffs never meet a main-net snapshot."""
        parts = urlsplit(self.socket_url)
        return self.rest_url.rstrip("/") or f"{parts.scheme.replace('ws', 'http')}://{parts.netloc}"

    def shards(self) -> list[Shard]:
        return spread(self.symbols, self.connections)


def spread(symbols: list[str], connections: int) -> list[Shard]:
    """Deal the symbols out in turn, so that adding one at the end moves no other."""
    if connections > max(len(symbols), 1):
        raise ValueError(f"connections = {connections} needs at least that many symbols to spread over them")
    return [Shard(stream, symbols[stream::connections] or None) for stream in range(connections)]


def check_url(name: str, url: str, *schemes: str) -> None:
    try:
        parts = urlsplit(url)
        is_sound = parts.scheme in schemes and parts.port != 0 and (parts.hostname or "").encode("idna")
    except ValueError:
        is_sound = False
    if not is_sound or url.split() != [url] or "#" in url:
        raise ValueError(f"{name} must look like {' or '.join(f'{scheme}://HOST' for scheme in schemes)}")
    if "@" in parts.netloc:
        raise ValueError(f"{name} must not hold credentials")


def check_token(name: str, token: str) -> None:
    if not token:
        raise ValueError(f"{name} is empty")
    if not (token.isascii() and token.isprintable()) or token != token.strip():
        raise ValueError(f"{name} has a stray space or a character that no key has; copy it again")
