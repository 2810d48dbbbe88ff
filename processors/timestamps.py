"""The rule that gives each output a distinct `ts_recv`.

A book's message is identified by its `ts_recv`, which is normally that of the record that caused it.
Producers keep a stream's records at least 2 ns apart. That leaves room between any two for a message that no
single record causes, such as a change of status at the start of an outage.
"""


def after(ts_last: int) -> int:
    """For what has been so since the last record."""
    return ts_last + 1


def before(ts_recv: int, ts_last: int = 0) -> int:
    """For what must be published ahead of a record's own changes."""
    return max(ts_recv - 1, after(ts_last))


def overtaken(ts_last: int) -> int:
    """For a new connection's record that is dated no later than the last one, as when producers overlap."""
    return after(ts_last) + 1
