"""The longest that a book may be live and wrong, in seconds of `ts_recv`. Each takes a feed's table."""

CHECK_DEADLINE = 10

TRANSIT = 10
"""A book that was true and has not gone back is only late. With no fault to blame, it may be this late."""


def stopped_stream(feed):
    """A frozen source, or a stream that stops. The run's streams are busy, but for Hyperliquid's."""
    any_stream = 2 * feed["quiet_check_seconds"] + 15
    return any_stream if feed["type"] == "hyperliquid" else min(any_stream, 25)


def stopped_book(feed):
    """One book that is muted or delisted, on a stream that goes on."""
    return feed["quiet_check_seconds"] + 15


def silent_corruption(feed):
    """A dropped diff or an altered size on QuickNode, not counting the time in which audits go unanswered."""
    return feed["audit_seconds"] + 15


def restart(feed):
    """Ids or epochs that restart unannounced, or a stale snapshot that starts a book."""
    return 15


def clock_jump(feed):
    """Only on Hyperliquid does time order the books."""
    return restart(feed) if feed["type"] == "hyperliquid" else never(feed)


def never(feed):
    return 0
