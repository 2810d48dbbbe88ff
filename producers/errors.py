"""Errors of connections and requests, classified by how to recover from them."""

import re
from http import HTTPStatus

from depthline.config.limits import FRAME_BYTES, MIB
from depthline.config.secrets import REDACTED, redact

from . import timing

_MAX_DETAILS_CHARACTERS = 300
_MAX_BODY_BYTES = 64 * 1024
_MAX_RETRY_AFTER_SECONDS = 3600
_URL_CREDENTIALS = re.compile(r"(?<=://)[^\s/]{1,512}(?=@)")  # a proxy's may be too short for `redact`


class FeedError(Exception):
    """A connection or request failed. Transient, unless it is a `PermanentError`.

    Its text is `cause: details`, on one line and with secrets redacted. `retry_after` is the least delay
    before the next attempt, in seconds. With `reset_session`, the next connection resumes nothing.
    """

    def __init__(
        self, cause: str, details: object, *, retry_after: float = 0, reset_session: bool = False
    ) -> None:
        text = _URL_CREDENTIALS.sub(REDACTED, redact(str(details) or type(details).__name__))
        text = " ".join(text.split())
        super().__init__(f"{cause}: {text[:_MAX_DETAILS_CHARACTERS]}")
        self.cause = cause
        self.retry_after = retry_after
        self.reset_session = reset_session


class KeepaliveTimeout(FeedError):
    """The venue stopped responding, so the books are unknown from the last record on."""


class ReconnectRequested(FeedError):
    """A processor asked for a reconnect. It applies its own backoff, so this is not counted as a failure."""


class RateLimitError(FeedError):
    def __init__(self, details: object, retry_after: float = 1) -> None:
        super().__init__("rate limited", details, retry_after=retry_after)


class PermanentError(FeedError):
    """Only the user can fix it: a wrong key, a missing permission or a plan's limit."""


class AuthenticationError(PermanentError):
    def __init__(self, details: object) -> None:
        super().__init__("not authenticated", details)


class InvalidRequestError(PermanentError):
    """Affects only one request, such as for an unknown symbol. Other requests can continue."""


class ClockError(PermanentError):
    """A record would be dated in the wrong year."""

    def __init__(self, details: object) -> None:
        super().__init__("wrong clock", details)


def frame_too_large(max_bytes: int = FRAME_BYTES) -> FeedError:
    details = f"the venue sent more than the limit of {max_bytes // MIB} MiB in one message"
    return FeedError(
        "frame too large", details, retry_after=timing.OVERSIZED_FRAME_BACKOFF, reset_session=True
    )


def from_http_status(status: int, body: bytes, retry_after: str | None) -> FeedError:
    details = f"HTTP {status} {body[:_MAX_BODY_BYTES].decode(errors='replace')}"
    match status:
        case HTTPStatus.TOO_MANY_REQUESTS:
            seconds = int(retry_after) if retry_after and retry_after.isdecimal() else 1
            return RateLimitError(details, min(seconds, _MAX_RETRY_AFTER_SECONDS))
        case HTTPStatus.UNAUTHORIZED:
            return AuthenticationError(details)
        case HTTPStatus.FORBIDDEN:
            return PermanentError("no permission", details)
        case HTTPStatus.BAD_REQUEST | HTTPStatus.NOT_FOUND | HTTPStatus.UNPROCESSABLE_ENTITY:
            return InvalidRequestError("rejected", details)
    return FeedError("venue error", details)


def from_message(error: object) -> FeedError:
    """Classify an error by its text, for venues that give no usable code."""
    text = str(error).lower()
    if re.search(r"rate.?limit|connection limit|too many (connections|requests|messages)", text):
        return RateLimitError(error)
    if re.search(r"authenticat|unauthori[sz]ed", text):
        return AuthenticationError(error)
    if re.search(r"permission|forbidden", text):
        return PermanentError("no permission", error)
    if "too many" in text:
        return PermanentError("over the plan's limit", error)
    if re.search(r"unknown|invalid|not found|unsupported", text):
        return InvalidRequestError("rejected", error)
    return FeedError("venue error", error)
