"""The rule that gives each output a distinct `ts_recv`.

A book's message is identified by its `ts_recv`, which is normally that of the record that caused it.
Producers keep a stream's records at least 2 ns apart. That leaves room between any two for a message that no
single record causes, such as a change of status at the start of an outage.
"""


def after(ts_last: int) -> int:
    """The timestamp of a state that has held since the last record."""
    return ts_last + 1


def before(ts_recv: int, ts_last: int = 0) -> int:
    """The timestamp of a message that must precede a record's own changes."""
    return max(ts_recv - 1, after(ts_last))


def overtaken(ts_last: int) -> int:
    """Replaces a new connection's timestamp if it is not after the last one, as when producers overlap."""
    return after(ts_last) + 1
