"""Redacts tokens, keys and passwords from everything that Depthline writes."""

import json
from collections import deque
from urllib.parse import quote

REDACTED = "***"
_MIN_LENGTH = 6  # redacting shorter values would also hit ordinary words

# Listen keys and JWTs are renewed indefinitely, so only the recent ones are kept.
_configured: set[str] = set()
_issued: deque[str] = deque(maxlen=256)


class Secret(str):
    """A setting that must never be shown. Creating one registers it with `redact`."""

    def __new__(cls, value: str = "") -> "Secret":
        _configured.update(_encodings(value))
        return super().__new__(cls, value)

    def __repr__(self) -> str:
        return REDACTED


def register_secret(value: str) -> None:
    """Register a short-lived secret that a venue issued, so that `redact` redacts it."""
    _issued.extend(form for form in _encodings(value) if form not in _issued)


def redact(text: str) -> str:
    """`text` with every registered secret replaced by `***`."""
    for secret in sorted((*_configured, *_issued), key=len, reverse=True):
        text = text.replace(secret, REDACTED)
    return text


def _encodings(value: str) -> set[str]:
    """The value as it is, and as a URL, `repr` or JSON would escape it."""
    return (
        {value, quote(value, safe=""), repr(str(value))[1:-1], json.dumps(value)[1:-1]}
        if len(value) >= _MIN_LENGTH
        else set()
    )
