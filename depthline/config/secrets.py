"""Keeps tokens, keys and passwords out of everything that Depthline writes."""

import json
from collections import deque
from urllib.parse import quote

BLANK = "***"
_SHORTEST = 6  # blanking a shorter one would shred ordinary words

# Listen keys and JWTs are renewed for ever, so only the recent ones are kept.
_configured: set[str] = set()
_issued: deque[str] = deque(maxlen=256)


class Secret(str):
    """A setting that must never be shown. Making one registers it with `scrub`."""

    def __new__(cls, value: str = "") -> "Secret":
        _configured.update(_spellings(value))
        return super().__new__(cls, value)

    def __repr__(self) -> str:
        return BLANK


def remember(value: str) -> None:
    """Register a short-lived secret that a venue issued."""
    _issued.extend(spelling for spelling in _spellings(value) if spelling not in _issued)


def scrub(text: str) -> str:
    for secret in sorted((*_configured, *_issued), key=len, reverse=True):
        text = text.replace(secret, BLANK)
    return text


def _spellings(value: str) -> set[str]:
    """As it is, and as an address, an exception or JSON would quote it."""
    return (
        {value, quote(value, safe=""), repr(str(value))[1:-1], json.dumps(value)[1:-1]}
        if len(value) >= _SHORTEST
        else set()
    )
