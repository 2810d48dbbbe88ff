"""Parses and formats times. Inside Depthline, a time is an integer of ns since the epoch, in UTC."""

import re
import time
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from depthline.runtime.errors import DepthlineError

SECOND = 10**9
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {
    "ms": SECOND // 1000,
    "s": SECOND,
    "m": 60 * SECOND,
    "h": 3600 * SECOND,
    "d": 86400 * SECOND,
    "w": 604800 * SECOND,
}
_AMOUNT = (
    r"(\d+(?:\.\d+)?)\s*(ms|s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:(?:ou)?rs?)?|d(?:ays?)?|w(?:eeks?)?)\s*"
)
_FRACTION = re.compile(r"(?<=:\d\d)[.,](\d+)")


def parse(text: str, now: int | None = None) -> int:
    """A time in ns. Raises DepthlineError.

    Accepts ISO 8601 (UTC unless it has an offset), a date, epoch s, ms, us or ns, `now`, or a relative time
    such as `5m ago`.
    """
    try:
        ns = _parse(text.strip().lower(), time.time_ns() if now is None else now)
    except (ValueError, OverflowError):
        ns = -1
    if not 0 <= ns < 2**63:
        raise DepthlineError(
            f"cannot read the time {text!r}: "
            "write 2026-05-05T17:39:16Z, 2026-05-05, an epoch number, now or '5m ago'"
        )
    return ns


def format_iso(ns: int) -> str:
    """ISO 8601 in UTC, to the nanosecond. `parse` reads it back."""
    seconds, fraction = divmod(ns, SECOND)
    return (
        f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}"
        + f".{fraction:09}".rstrip("0").rstrip(".")
        + "Z"
    )


def _parse(text: str, now: int) -> int:
    if text == "now":
        return now
    if re.fullmatch(f"(?:{_AMOUNT})+ago", text):
        amounts = re.findall(_AMOUNT, text)
        return now - sum(int(Decimal(n) * _UNITS[unit if unit == "ms" else unit[0]]) for n, unit in amounts)
    if re.fullmatch(r"\d{9,}(\.\d+)?", text):  # eight digits are a date
        digits = len(text.partition(".")[0])
        return int(
            Decimal(text)
            * (SECOND if digits <= 11 else 10**6 if digits <= 14 else 10**3 if digits <= 17 else 1)
        )
    fraction = _FRACTION.search(text)
    moment = datetime.fromisoformat(re.sub(r"\s*(utc|z)$", "+00:00", _FRACTION.sub("", text)).upper())
    elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    return elapsed // timedelta(microseconds=1) * 1000 + (
        int(fraction[1][:9].ljust(9, "0")) if fraction else 0
    )
