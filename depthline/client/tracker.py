"""Applies a diff topic's sequencing rules to one book: messages in, books out. No I/O and no clock."""

from collections.abc import Iterable

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.records.times import SECOND

from .book import Book
from .book_state import LevelState, OrderState
from .reassembly import Decoded, Reassembler

_HEADER_FIELDS = ("feed", "symbol", "venue", "ts_recv", "ts_event", "height", "depth_limit")
_NO_SNAPSHOT = "waiting for a snapshot"


class BookTracker:
    """Deduplicates messages, reassembles their parts, and discards the book at a gap in `seq`."""

    def __init__(self, state_type: type[LevelState] | type[OrderState]) -> None:
        self._state_type = state_type
        self._reassembler = Reassembler()
        self._run = self._seq = -1
        self._state: LevelState | OrderState | None = None
        self._syncing_reason = _NO_SNAPSHOT
        self._reported: Decoded = {}

    def is_misdated(self, message: Decoded, ts_written: int) -> bool:
        """Whether `message` is of a lower run only because the present one is dated in the future.

        A run's number is the time that it began, so a producer's wrong clock can leave one that is too high.
        """
        return bool(message["run"] <= ts_written + PRESUMED_DOWN_SECONDS * SECOND < self._run)

    def is_of_older_run(self, message: Decoded) -> bool:
        return bool(message["run"] < self._run)

    def needs_catch_up(self, message: Decoded) -> bool:
        """Whether `message` is of a new run whose snapshot lies further back in the topic."""
        return bool(message["run"] > self._run and message["seq"] > 1 and not is_entry_point(message))

    def apply(self, messages: Iterable[Decoded]) -> bool:
        """False if each message is a duplicate, of an old run, or still incomplete."""
        earlier = self._reported
        for message in filter(self._apply_message, messages):
            self._reported = message
        return self._reported is not earlier

    def to_book(self) -> Book:
        """Call it only after `apply` has returned True."""
        message = self._reported
        header = {name: message[name] for name in _HEADER_FIELDS}
        if self._state:
            return self._state.to_book(status="live", **header)
        if message["status"] == "live":
            return self._state_type().to_book(status="syncing", reason=self._syncing_reason, **header)
        return self._state_type().to_book(status=message["status"], **header)

    def _apply_message(self, message: Decoded) -> bool:
        """True if there is an update to report."""
        run, seq = message["run"], message["seq"]
        if (run, seq) <= (self._run, self._seq):
            return False
        is_new_run = run > self._run
        is_gap = not is_new_run and self._state is not None and seq > self._seq + 1
        if is_new_run:
            self._state, self._syncing_reason = None, _NO_SNAPSHOT
        elif is_gap:
            self._state, self._syncing_reason = None, f"message {self._seq + 1} is missing; {_NO_SNAPSHOT}"
        self._run, self._seq = run, seq - 1

        complete = self._reassembler.add(message)
        if complete is None:
            return is_new_run or is_gap  # report the loss of sync without waiting for the other parts
        self._seq = seq
        if complete["status"] != "live":
            self._state, self._syncing_reason = None, _NO_SNAPSHOT
        elif complete["is_snapshot"]:
            self._state = self._state_type(complete["rows"])
        elif self._state:
            self._state.apply(complete["rows"])
        return True


def is_entry_point(message: Decoded) -> bool:
    """Whether a reader that begins at this message needs nothing before it."""
    return bool(message["status"] != "live" or (message["is_snapshot"] and message["part"] == 0))
