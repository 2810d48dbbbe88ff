"""How a producer tells a processor that a book is no longer configured.

An `open` record's `other_symbols` lists what the feed carries on its other streams. A book that the stream
had before, and that is in neither that list nor `symbols`, is retired. One that is in that list has moved,
and only its new stream may publish it. A stream that is no longer used ends with an `open` whose `symbols`
is empty, and a `close`.
"""

RETIRED = "retired: "
"""The start of a retired book's last `reason`."""

NOT_CONFIGURED = RETIRED + "this book is no longer configured"
NOT_MENTIONED = RETIRED + "the venue no longer mentions this book"
