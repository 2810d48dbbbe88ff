"""Why a connection or a request failed, sorted by what to do about it."""

import re
from http import HTTPStatus

from depthline.config.limits import FRAME_BYTES, MIB
from depthline.config.secrets import scrub

from . import timing

_DETAILS_CHARACTERS = 300
_LONGEST_WAIT = 3600


class Failure(Exception):
    """May pass by itself. Reads `cause: details`, on one line and with no secret.

    `wait` is the least pause before the next try. After one that is `fresh`, nothing is resumed.
    """

    def __init__(self, cause: str, details: object, *, wait: float = 0, fresh: bool = False) -> None:
        said = " ".join(scrub(str(details) or type(details).__name__).split())
        super().__init__(f"{cause}: {said[:_DETAILS_CHARACTERS]}")
        self.wait = wait
        self.fresh = fresh


class Silent(Failure):
    """The venue stopped answering, so nothing has been known since the last record."""


class RateLimited(Failure):
    def __init__(self, details: object, wait: float = 1) -> None:
        super().__init__("rate limited", details, wait=wait)


class Refused(Failure):
    """Only the user can put it right: a key, a permission, a plan's limit."""


class Unauthenticated(Refused):
    def __init__(self, details: object) -> None:
        super().__init__("not authenticated", details)


class Rejected(Refused):
    """Concerns only what was asked for, such as an unknown symbol. The rest can carry on."""


def too_large() -> Failure:
    details = f"the venue sent more than the limit of {FRAME_BYTES // MIB} MiB in one message"
    return Failure("frame too large", details, wait=timing.TOO_LARGE, fresh=True)


def from_status(status: int, body: bytes, retry_after: str | None) -> Failure:
    details = f"HTTP {status} {body.decode(errors='replace')}"
    match status:
        case HTTPStatus.TOO_MANY_REQUESTS:
            wait = int(retry_after) if retry_after and retry_after.isdecimal() else 1
            return RateLimited(details, min(wait, _LONGEST_WAIT))
        case HTTPStatus.UNAUTHORIZED:
            return Unauthenticated(details)
        case HTTPStatus.FORBIDDEN:
            return Refused("no permission", details)
        case HTTPStatus.BAD_REQUEST | HTTPStatus.NOT_FOUND | HTTPStatus.UNPROCESSABLE_ENTITY:
            return Rejected("rejected", details)
    return Failure("venue error", details)


def from_words(error: object) -> Failure:
    """For venues whose errors can be told apart only by their text."""
    text = str(error).lower()
    if re.search(r"rate.?limit|connection limit|too many (connections|requests|messages)", text):
        return RateLimited(error)
    if re.search(r"authenticat|unauthori[sz]ed", text):
        return Unauthenticated(error)
    if re.search(r"permission|forbidden", text):
        return Refused("no permission", error)
    if "too many" in text:
        return Refused("over the plan's limit", error)
    if re.search(r"unknown|invalid|not found|unsupported", text):
        return Rejected("rejected", error)
    return Failure("venue error", error)
