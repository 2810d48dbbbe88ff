"""The base class of user-facing errors, and hints for their messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class DepthlineError(Exception):
    """An error that the user can fix. The command line prints it as one line, with no traceback."""


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """A "Did you mean" sentence with the known names closest to a wrong one."""
    names = sorted(known)
    if not names:
        return "There are none yet."
    folded = wrong.casefold()
    close = get_close_matches(folded, [name.casefold() for name in names], n=3)
    likely = [name for match in dict.fromkeys(close) for name in names if name.casefold() == match]
    likely = likely or [name for name in names if folded and folded in name.casefold()][:3]
    if likely:
        return f"Did you mean {' or '.join(likely)}?"
    return f"Known: {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}."
