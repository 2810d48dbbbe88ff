"""Settings common to all feeds. Each module in `feeds` adds its own."""

from collections import Counter
from typing import Annotated, ClassVar, NamedTuple
from urllib.parse import urlsplit

from msgspec import Meta
from msgspec.structs import asdict

from depthline.config.limits import BOOKS_PER_STREAM, TEXT_CHARACTERS
from depthline.config.secrets import Secret
from depthline.config.settings import Positive, Table

from .sharding import Shard, reshard, shard_round_robin
from .transports.proxies import proxy_for

Interval = Annotated[float, Meta(ge=0, le=1e6)]


class Merging(NamedTuple):
    """What a leg's `open` records say of its merged feed."""

    confirm: bool
    legs: list[str]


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
            raise ValueError(f"symbols is over the limit of {BOOKS_PER_STREAM} books on one connection")

    def shards(self) -> list[Shard]:
        """Split the feed into streams, each with a connection of its own."""
        raise NotImplementedError

    def reshard(self, earlier: "FeedSettings", running: list[Shard]) -> list[Shard]:
        """Like `shards`, but a running symbol stays on its stream unless `connections` has changed."""
        layouts = {(settings.type, getattr(settings, "connections", None)) for settings in (self, earlier)}
        return reshard(running, self.shards()) if len(layouts) == 1 else self.shards()

    def of_stream(self, shard: Shard) -> dict[str, object]:
        """Return the settings whose change needs a new connection. A secret is read whenever it is used."""
        ignored = {"connections", *self.secret_names()}
        own = {name: value for name, value in asdict(self).items() if name not in ignored}
        return own | {"symbols": set(shard.symbols or ())}

    def options(self, shard: Shard) -> dict[str, object]:
        """Return the settings that go into the stream's `open` record."""
        names = ("quiet_check_seconds", "audit_seconds", *self.open_record_fields)
        own = set(shard.symbols or ())
        others = {} if shard.private else {"other_symbols": [one for one in self.symbols if one not in own]}
        return {"symbols": shard.symbols} | others | {name: getattr(self, name) for name in names}

    def secret_names(self) -> list[str]:
        return [name for name, value in asdict(self).items() if isinstance(value, Secret)]

    def check_secret(self, name: str, value: str) -> None:
        """Raise ValueError unless the setting can have that value."""
        if not value:
            raise ValueError(f"{name} is empty")
        if not (value.isascii() and value.isprintable()) or value != value.strip():
            raise ValueError(f"{name} has a stray space, or a non-ASCII or control character; copy it again")

    def require_symbols(self, example: str) -> None:
        if not self.symbols:
            raise ValueError(f'symbols is missing: add a list, such as symbols = ["{example}"]')


class WebSettings(FeedSettings, frozen=True, kw_only=True):
    """For a venue with a websocket and a REST API."""

    connections: Positive = 1
    url: str = ""
    rest_url: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_url("url", self.websocket_url, "wss", "ws")
        check_url("rest_url", self.rest_base_url, "https", "http")
        proxy_for(self.websocket_url, "websocket")
        proxy_for(self.rest_base_url, "rest")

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
