"""Connects to S3. Only the endpoint is contacted: region and credentials are never looked up online."""

import configparser
import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote

from pyarrow import fs

from depthline.runtime.errors import DepthlineError, suggestion

ATTEMPTS = 3
"""Per request, on transient errors."""

_URL = re.compile(
    r"s3://(?:(?P<key>[^:/@]+):(?P<secret>[^@]*)@)?(?P<path>[\w.-]+(?:/[^?]*)?)(?:\?(?P<query>.*))?"
)
_ENDPOINT = re.compile(r"(?:(?P<scheme>https?)://)?(?P<address>(?:[\w.-]+|\[[\da-fA-F:]+])(?::\d+)?)/?")
_OPTIONS = ("anonymous", "endpoint_override", "region", "scheme")
_AWS_ERROR = re.compile(r"AWS Error (?P<code>.+?) during \w+ operation: (?P<detail>.*)", re.DOTALL)
_SIGNED_REFUSAL = "your AWS credentials", "add ?anonymous=true if it is public"
_ANONYMOUS_REFUSAL = "an anonymous request", "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY if it is yours"
_REQUESTER_PAYS = (
    "A requester-pays bucket cannot be read: copy its files with `aws s3 sync --request-payer requester`"
)


class Location(NamedTuple):
    """A file or a folder, in S3 or on disk."""

    name: str
    """The name to show in messages, without credentials or query."""
    filesystem: fs.FileSystem
    path: str
    endpoint: str = ""
    is_signed: bool = False

    def explain(self, error: OSError) -> str:
        """The cause of a failed request, and what to do about it."""
        if not (found := _AWS_ERROR.search(str(error))):
            return "there is no such file or folder" if isinstance(error, FileNotFoundError) else str(error)
        code, detail = found.groups()
        if code == "NETWORK_CONNECTION":
            return f"no answer from {self.endpoint} in {ATTEMPTS} attempts ({detail})"
        if code == "NO_SUCH_BUCKET":
            return f"{self.endpoint} has no bucket {self.path.partition('/')[0]}"
        if code == "ACCESS_DENIED":
            refused, advice = _SIGNED_REFUSAL if self.is_signed else _ANONYMOUS_REFUSAL
            return f"{self.endpoint} refused {refused}. Check the name, or {advice}. {_REQUESTER_PAYS}"
        advice = ". If the bucket is in another region, add ?region=NAME" if "301" in code else ""
        return f"{self.endpoint} answered {code}: {detail:.300}{advice}"


def open_url(url: str) -> Location:
    """Makes no request. Raises DepthlineError, which never repeats the URL, since it may hold a secret."""
    if not (parts := _URL.fullmatch(url)):
        raise DepthlineError("an S3 URL must look like s3://BUCKET/PREFIX")
    options = _options(parts["query"] or "")
    region = options.get("region") or _variable("AWS_REGION", "AWS_DEFAULT_REGION") or "us-east-1"
    endpoint = _endpoint(options)
    credentials: dict[str, str | None]
    if options.get("anonymous") == "true":
        credentials = {}
    elif parts["key"]:
        credentials = {"access_key": unquote(parts["key"]), "secret_key": unquote(parts["secret"])}
    else:
        credentials = _users_credentials()
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"  # the SDK has no other switch for it
    filesystem = fs.S3FileSystem(
        **credentials,
        anonymous=not credentials,
        region=region,
        endpoint_override=endpoint,
        connect_timeout=3,
        request_timeout=5,  # seconds without data
        retry_strategy=fs.AwsStandardS3RetryStrategy(ATTEMPTS),
    )
    path = parts["path"].rstrip("/")
    return Location(f"s3://{path}", filesystem, path, endpoint or f"S3 in {region}", bool(credentials))


def _options(query: str) -> dict[str, str]:
    options = dict(parse_qsl(query, keep_blank_values=True))
    for name in sorted(options.keys() - _OPTIONS):
        raise DepthlineError(f"an S3 URL has an unknown option. {suggestion(name, _OPTIONS)}")
    for name, values in (("anonymous", ("true", "false")), ("scheme", ("https", "http"))):
        if options.get(name, values[0]) not in values:
            raise DepthlineError(f"an S3 URL's {name} must be {' or '.join(values)}")
    return options


def _endpoint(options: dict[str, str]) -> str | None:
    """The custom endpoint's URL, or None for Amazon's."""
    if not (text := options.get("endpoint_override") or _variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")):
        return None
    if not (parts := _ENDPOINT.fullmatch(text)):
        raise DepthlineError(
            "AWS_ENDPOINT_URL, or an S3 URL's endpoint_override, must be http[s]://HOST[:PORT]"
        )
    return f"{parts['scheme'] or options.get('scheme', 'https')}://{parts['address']}"


def _users_credentials() -> dict[str, str | None]:
    """The user's credentials, if any. The SDK's default chain would go on to query the network."""
    names = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
    source = os.environ if _variable(*names[:2]) else _profile()
    key, secret, token = (source.get(name) or None for name in names)
    if bool(key) != bool(secret):
        raise DepthlineError(f"your AWS credentials lack {names[1] if key else names[0]}")
    return {"access_key": key, "secret_key": secret, "session_token": token} if key else {}


def _profile() -> dict[str, str]:
    path = Path(_variable("AWS_SHARED_CREDENTIALS_FILE") or "~/.aws/credentials").expanduser()
    profiles, name = configparser.ConfigParser(interpolation=None), _variable("AWS_PROFILE")
    try:
        profiles.read(path, encoding="utf-8-sig")
    except (configparser.Error, UnicodeError):
        raise DepthlineError(f"{path} is not an AWS credentials file in UTF-8") from None
    if profiles.has_section(name or "default"):
        return {key.upper(): value for key, value in profiles.items(name or "default")}
    if name:
        raise DepthlineError(
            f"{path} has no profile {name}: for a role or single sign-on, "
            "set the variables that `aws configure export-credentials --format env` prints"
        )
    return {}


def _variable(*names: str) -> str | None:
    return next(filter(None, map(os.environ.get, names)), None)
