"""Every setting outside `[feeds]`. A feed's settings are defined with its producer."""

import re
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from .limits import MIB
from .secrets import Secret

Positive = Annotated[int, Meta(gt=0)]
Seconds = Annotated[float, Meta(gt=0, le=1_000_000)]
SqlName = Annotated[str, Meta(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
TopicKind = Literal["raw", "output", "control", "compacted"]

FEED_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,62}")
_URL = re.compile(r"https?://([\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(?P<port>[0-9]{1,5}))?(/\S*)?")
_SASL_EXTENSION = re.compile(r"(?!auth=)[A-Za-z]+=[!-~]+")  # RFC 7628, section 3.1


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One table of the config file."""


class KafkaSettings(Table, frozen=True, kw_only=True):
    bootstrap_servers: str = ""
    topic_prefix: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]+$")] = "depthline."
    partitions: Annotated[int, Meta(gt=0, le=10_000)] = 3
    replication_factor: Annotated[int, Meta(gt=0, le=100)] | None = None
    retention_hours: Annotated[int, Meta(gt=0, le=1_000_000)] = 168
    retention_bytes: Annotated[int, Meta(ge=-1)] | None = None
    topic_config: dict[TopicKind, dict[str, str | int]] = {}
    tls: bool = False
    ca_file: str = ""
    cert_file: str = ""
    key_file: str = ""
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = None
    username: str = ""
    password: Secret = field(default_factory=Secret)
    oauth_token_url: str = ""
    oauth_client_id: str = ""
    oauth_client_secret: Secret = field(default_factory=Secret)
    oauth_scope: str = ""
    oauth_extensions: dict[str, str] = {}
    oauth_ca_file: str = ""
    msk_region: Annotated[str, Meta(pattern=r"^[a-z0-9-]*$")] = ""
    schema_registry_url: str = ""
    schema_registry_ca_file: str = ""
    schema_registry_username: str = ""
    schema_registry_password: Secret = field(default_factory=Secret)
    schema_registry_precision: Literal[38, 76] = 76

    def __post_init__(self) -> None:
        self._validate_oauth()
        if self.sasl_mechanism not in (None, "OAUTHBEARER") and not (self.username and self.password):
            raise ValueError("sasl_mechanism needs username and password")
        if self.username and not self.sasl_mechanism:
            raise ValueError("username needs sasl_mechanism")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("ca_file and cert_file need tls = true")
        if bool(self.cert_file) != bool(self.key_file):
            raise ValueError("cert_file and key_file must be set together")
        if self.schema_registry_ca_file and not self.schema_registry_url.startswith("https://"):
            raise ValueError("schema_registry_ca_file needs an https:// schema_registry_url")
        if self.retention_bytes is not None and -1 < self.retention_bytes < MIB:
            raise ValueError("retention_bytes must be at least 1048576, or -1 for no limit")
        if any("cleanup.policy" in config for config in self.topic_config.values()):
            raise ValueError("topic_config cannot change cleanup.policy, on which the stages depend")

    def __hash__(self) -> int:
        return hash((self.bootstrap_servers, self.topic_prefix))  # the tables inside are not hashable

    def _validate_oauth(self) -> None:
        oidc = (self.oauth_token_url, self.oauth_client_id, self.oauth_client_secret)
        has_oidc = any((*oidc, self.oauth_scope, self.oauth_extensions, self.oauth_ca_file))
        if self.sasl_mechanism != "OAUTHBEARER":
            if has_oidc or self.msk_region:
                raise ValueError('msk_region and the oauth_ settings need sasl_mechanism = "OAUTHBEARER"')
        elif self.username or self.password:
            raise ValueError("sasl_mechanism OAUTHBEARER takes no username or password")
        elif self.msk_region:
            if has_oidc or not self.tls:
                raise ValueError("msk_region needs tls = true, and none of the oauth_ settings")
        elif not all(oidc):
            raise ValueError(
                "sasl_mechanism OAUTHBEARER needs oauth_token_url, oauth_client_id and oauth_client_secret, "
                "or else msk_region"
            )
        elif not _URL.fullmatch(self.oauth_token_url):
            raise ValueError("oauth_token_url must look like https://HOST/PATH, with no credentials")
        elif not all(map(_SASL_EXTENSION.fullmatch, map("=".join, self.oauth_extensions.items()))):
            raise ValueError("oauth_extensions names must be letters, and values ASCII with no spaces")


class ClickHouseSettings(Table, frozen=True, kw_only=True):
    url: str = ""
    database: SqlName = "depthline"
    username: str = "default"
    password: Secret = field(default_factory=Secret)
    ca_file: str = ""
    cluster: Annotated[str, Meta(pattern=r"^[A-Za-z0-9_{}-]*$")] = ""
    reader_role: Annotated[str, Meta(pattern=r"^[A-Za-z0-9_]*$")] = ""
    retention_days: dict[str, Positive] = {}

    def __post_init__(self) -> None:
        if "@" in self.url or "?" in self.url:
            raise ValueError("url must not hold credentials or options; set username and password")
        if self.url and not ((match := _URL.fullmatch(self.url)) and int(match["port"] or 0) < 1 << 16):
            raise ValueError("url must look like http://HOST:PORT or https://HOST:PORT")
        if self.ca_file and not self.url.startswith("https://"):
            raise ValueError("ca_file needs an https:// url")


class ProcessorSettings(Table, frozen=True, kw_only=True):
    commit_seconds: Annotated[float, Meta(gt=0, le=5)] = 0.05
    checkpoint_seconds: Seconds = 10
    silence_seconds: Annotated[float, Meta(ge=0, le=1_000_000)] = 5
    skip_unknown_formats: bool = False


class SinkSettings(Table, frozen=True, kw_only=True):
    batch_messages: Annotated[int, Meta(gt=0, le=1_000_000)] = 100_000
    flush_seconds: Annotated[float, Meta(gt=0, le=30)] = 1
    take_over: str = ""


class Settings(Table, frozen=True, kw_only=True):
    kafka: KafkaSettings = KafkaSettings()
    clickhouse: ClickHouseSettings = ClickHouseSettings()
    processor: ProcessorSettings = ProcessorSettings()
    sink: SinkSettings = SinkSettings()
    feeds: dict[str, dict[str, Any]] = {}
    """Unvalidated, with `${VAR}` unexpanded: only a producer needs a feed's secrets."""
