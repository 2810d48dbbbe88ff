"""One raw partition of a merged feed: processes its legs' records in Kafka's order into one set of books.

Like a single feed's session it has no I/O and no clock, so a replay gives the same bytes.
"""

from collections.abc import Collection, Iterable

from msgspec import Struct

from depthline.kafka import topics
from depthline.records.record import Record, Source
from depthline.records.retirement import NOT_CONFIGURED, NOT_MENTIONED
from depthline.records.times import SECOND

from .. import timestamps
from ..outbox import Outbox
from ..session import CONNECTED, PRESUMED_DOWN, STATE_LOST, Session
from . import events
from .arbiter import Arbiter
from .chain import is_same_network, leader
from .leg import Leg
from .published import PublishedBook

VENUE = "hyperliquid"

_RETIRE_AFTER = 60 * SECOND
"""With all markets, a book is retired after being not live for this long, if no connected leg has it."""


class MergedState(Struct):
    ts_heard: int = 0
    """The feed's clock, used for timeouts: the latest `ts_recv` of any leg, less that leg's skew."""
    ts_published: int = 0
    ts_next_sweep: int = 0
    # From the latest `open` of any leg.
    symbols: list[str] | None = None
    """None for all markets."""
    confirm: bool = False
    leg_names: list[str] = []
    """Empty if the `open` record did not list them."""


class MergedSession:
    def __init__(self, state: MergedState, arbiter: Arbiter, legs: Iterable[Leg]) -> None:
        self.state, self.arbiter, self.out = state, arbiter, arbiter.out
        self.legs = {leg.name: leg for leg in legs}
        self.histories: events.Histories = {}

    @classmethod
    def new(cls, source: Source, ts_last: int = 0, symbols: Iterable[str] = ()) -> "MergedSession":
        """A session with no state. After a state loss, `ts_last` and `symbols` say what to mark as lost."""
        session = cls(MergedState(ts_published=ts_last), Arbiter.new(Outbox(source, VENUE)), [])
        session._start_run(symbols)
        return session

    @property
    def ts_last(self) -> int:
        return max([self.state.ts_published, *(stream.ts_last for stream in self.streams)])

    @property
    def streams(self) -> list[Session]:
        return [leg.session for leg in self.legs.values()]

    @property
    def all_books(self) -> Collection[PublishedBook]:
        return self.arbiter.levels.by_symbol.values()

    def process_batch(self, source: Source, records: Iterable[Record]) -> None:
        """Puts the messages for one leg's records into `out`. No payload makes it raise."""
        for record in records:
            leg = self.legs.get(source.leg)
            if record.kind != "silence":
                if not leg or leg.session.out.source != source:
                    leg = self._add_leg(source)
                self._advance_clock(leg, record)
            if leg:  # a `silence` may come after its leg has been removed
                self._process(leg, record)

    def fall_silent(self) -> None:
        for leg in [*self.legs.values()]:
            self._silence(leg)

    def _add_leg(self, source: Source) -> Leg:
        """Adds a leg. One whose type has changed starts with no state."""
        leg = Leg(Session.new(source))
        if old := self.legs.get(leg.name):
            self._silence(old)
            leg.reported, leg.ts_reported = old.reported, old.ts_reported
        self.legs[leg.name] = leg
        return leg

    def _advance_clock(self, leg: Leg, record: Record) -> None:
        """Advances the feed's clock, and marks timed-out or replaced connections silent."""
        state = leg.session.state
        is_open = record.kind == "open" and not record.connection and record.ts_recv > state.ts_last
        if is_open or record.connection > state.connection:
            self._silence(leg)
        if leg.skew is None:
            ahead = record.ts_recv - self.state.ts_heard
            leg.skew = ahead if ahead <= PRESUMED_DOWN else 0  # a larger gap is elapsed time, not skew
        now = max(self.state.ts_heard, record.ts_recv - leg.skew)
        for other in [*self.legs.values()]:
            if now - other.ts_heard > PRESUMED_DOWN:
                self._silence(other)
        leg.ts_heard = self.state.ts_heard = now

    def _silence(self, leg: Leg) -> None:
        if leg.session.is_connected:
            self._process(leg, Record(timestamps.after(leg.session.ts_last), "silence"))

    def _process(self, leg: Leg, record: Record) -> None:
        session, state, out = leg.session, self.state, self.out
        books, height = session.books, leg.engine.complete_through
        session.process(record)
        out.now = max(session.out.now, timestamps.after(state.ts_published))
        sent = len(out.messages)
        try:
            moved = (
                self._adopt_options(session) if session.books is not books and record.kind == "open" else None
            )
            first = self._note_progress(leg, height) if leg.has_heights else None
            self._arbitrate(moved)
        except Exception as error:  # a bug must not stop the partition, but may have left any book wrong
            out.report_bug(error)
            out.send_dead_letter(record.payload)
            state.ts_published = out.now
            self._start_run([*self.arbiter.levels.by_symbol])
            self.arbiter.update([], state.ts_heard, confirm=False)
            first = None
        if first or len(out.messages) > sent:  # a held block is never dated before its arrival
            state.ts_published = out.now
        # The rest is dated by each leg's own clock.
        if session.out.events:
            events.publish(leg, self.histories, self.arbiter.levels)
        if first is not None:
            arrival = {"ts_recv": session.out.now, "leg": leg.name, "stream": out.source.stream}
            out.send(
                topics.LEG_ARRIVALS, "", arrival | {"height": leg.engine.complete_through, "is_first": first}
            )
        for each in self.legs.values():
            each.forward(out)
            if each.session.books.has_new_status:
                each.session.books.has_new_status = False
                each.report(out)

    def _start_run(self, symbols: Iterable[str]) -> None:
        self.arbiter = Arbiter.new(self.out)
        self.out.now = timestamps.after(self.state.ts_published)
        for symbol in symbols:
            self.arbiter.add(symbol, STATE_LOST)

    def _adopt_options(self, opened: Session) -> Collection[str]:
        """Returns the symbols that the feed now carries on its other streams."""
        state, options, siblings = self.state, opened.books.options, opened.siblings
        is_listed = options.symbols or (options.symbols is not None and siblings.other_symbols is not None)
        state.symbols = sorted(options.symbols or ()) if is_listed else None
        state.confirm, state.leg_names = options.confirm, siblings.legs
        for name, leg in [*self.legs.items()] if state.leg_names else ():
            if name not in state.leg_names and not leg.session.is_connected:
                self.legs.pop(name).report(self.out, is_removed=True)
        opened.books.has_new_status = True
        return siblings.other_symbols or ()

    def _note_progress(self, leg: Leg, earlier_height: int) -> bool | None:
        """Returns whether the leg is the first with a new block, or None if its record had none."""
        position, change = leg.take_progress()
        if not (position and leg.is_live):
            return None
        legs = [*self.legs.values()]
        other = leader([other for other in legs if other is not leg])
        if other and not is_same_network(position, other[0]):
            heights = (
                f"leg {leg.name} is at height {position.height}, and leg {other[1]} at {other[0].height}"
            )
            leg.refuse(f"other network: {heights}")
            return None
        leg.position, leg.last_change = position, change or leg.last_change
        self.arbiter.chain.extend(legs, self.out.now, self.state.ts_heard)
        if not earlier_height < position.height == leg.engine.complete_through:
            return None
        if is_first := not other or position.height > other[0].height:
            self.out.latency = leg.session.out.latency
        return is_first

    def _arbitrate(self, moved: Collection[str] | None) -> None:
        """`moved` is None unless the record was an `open`."""
        state, arbiter = self.state, self.arbiter
        legs = [leg for leg in self.legs.values() if leg.has_heights]
        for leg in legs:
            if leg.is_behind != (is_behind := leg.is_live and arbiter.chain.is_behind(leg, state.ts_heard)):
                leg.is_behind, leg.session.books.has_new_status = is_behind, True
        if any(leg.session.books.has_new_status for leg in self.legs.values()):
            self._add_books(legs)
            arbiter.restate_outages(legs)
        arbiter.update(legs, state.ts_heard, confirm=state.confirm)
        if moved is not None and state.symbols is not None:
            removed = sorted(arbiter.levels.by_symbol.keys() - state.symbols)
            self._retire({symbol: None if symbol in moved else NOT_CONFIGURED for symbol in removed})
        if self.out.now >= state.ts_next_sweep and any(stream.is_connected for stream in self.streams):
            self._retire(dict.fromkeys(self._inactive_symbols(legs), NOT_MENTIONED))
            state.ts_next_sweep = arbiter.send_heartbeats()

    def _add_books(self, legs: list[Leg]) -> None:
        symbols = self.state.symbols
        if symbols is None:
            symbols = [
                symbol for leg in legs if leg.session.is_connected for symbol in leg.session.books.by_symbol
            ]
        for symbol in symbols:
            if symbol not in self.arbiter.levels.by_symbol:
                self.arbiter.add(symbol, CONNECTED)
        if any(leg.is_order_level for leg in legs):
            self.arbiter.start_orders()

    def _inactive_symbols(self, legs: list[Leg]) -> list[str]:
        carried = [leg.session.books.by_symbol for leg in legs if leg.session.is_connected]
        if self.state.symbols is not None or not carried:
            return []
        horizon = self.out.now - _RETIRE_AFTER
        out = (book.symbol for book in self.all_books if book.status != "live" and book.ts_status < horizon)
        return [symbol for symbol in out if not any(symbol in books for books in carried)]

    def _retire(self, reasons: dict[str, str | None]) -> None:
        if reasons:  # after whatever else this record has published of them
            self.out.now = timestamps.after(self.out.now)
        for symbol, reason in reasons.items():
            self.arbiter.retire(symbol, reason)
            self.histories.pop(symbol, None)
