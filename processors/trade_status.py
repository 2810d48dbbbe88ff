"""Whether a stream is collecting trades, so that a reader can tell an outage from a quiet market.

A `live` message vouches for the time until the next one. So it is sent only on evidence that trades would
have arrived, and a `down` is dated at the last such evidence rather than when the outage was noticed.
"""

from collections.abc import Iterable

from msgspec import Struct

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.kafka import topics
from depthline.records.references import Collection, TradeReport
from depthline.records.times import SECOND

from . import timestamps
from .outbox import Outbox

EVERY_SYMBOL = ""
"""Only in imported rows, which never reach the topic."""

_HEARTBEAT = PRESUMED_DOWN_SECONDS * SECOND // 3

_Answer = tuple[Collection, str]
"""The venue's answer to a subscription, with the reason for a refusal."""


class TradeStatus(Struct):
    """One run's trade status. A feed that always subscribes to trades sends none until a refusal."""

    answer: _Answer | None = None
    """The answer for the whole stream."""
    answers: dict[str, _Answer] = {}
    """The answers for individual symbols, where the venue has named them."""
    has_own_connection: bool = False
    """If so, the books' connection is no evidence that trades are arriving."""
    ts_subscribed: int = 0
    """When the subscription for the whole stream was last accepted."""
    ts_evidence: int = 0
    interruptions: int = 0
    last_sent: dict[str, tuple[Collection, int]] = {}

    def is_refused(self, symbol: str) -> bool:
        return symbol in self.answers and self.answers[symbol][0] == "refused"

    def record(self, report: TradeReport, out: Outbox, symbols: Iterable[str]) -> None:
        """Records the venue's answer, or the end of the subscription. `symbols` are the stream's."""
        answer = report.status, f"{report.reason:.400}"
        if report.symbols is not None:
            self.interruptions += report.status != "live"
            self.answers |= dict.fromkeys(report.symbols, answer)
            symbols = report.symbols
        elif report.status != "live":
            self.interruptions += 1
            self.answer, self.answers = answer, {}
            symbols = [*self.last_sent, *symbols]
        else:
            self._grant(out)
        self.ts_evidence = out.now if report.status == "live" else self.ts_evidence
        self._send_due(out, symbols)

    def note_trades(self, out: Outbox, symbols: Iterable[str]) -> None:
        """Records that a message of the stream-wide subscription arrived, with trades of these symbols."""
        self._grant(out)
        self.ts_evidence = out.now
        self._send_due(out, symbols)

    def confirm(self, out: Outbox) -> None:
        """Records that collection has gone on until now, as at the end of a file."""
        self.ts_evidence = out.now
        for symbol, (status, _) in self.last_sent.items():
            if status == "live":
                self._send(out, symbol, "live", "")

    def interrupt(self, out: Outbox, reason: str) -> None:
        """Trades may have been lost since the last evidence. The next evidence ends the outage."""
        self.interruptions += 1
        for symbol, (status, _) in self.last_sent.items():
            if status == "live":
                self._send(out, symbol, "down", reason)

    def retract(self, out: Outbox, reason: str, ts_since: int) -> None:
        """Reports that trades were lost at some time after `ts_since`, despite later evidence."""
        self.interruptions += 1
        for symbol in self.last_sent:
            self._send(out, symbol, "down", reason, timestamps.after(max(ts_since, out.run)))

    def heartbeat(self, out: Outbox, symbols: Iterable[str], *, is_advancing: bool) -> None:
        """Call it regularly while the books' connection is alive."""
        if self.answer or self.answers:
            if is_advancing and not self.has_own_connection:
                self.ts_evidence = out.now
            self._send_due(out, [*self.last_sent, *symbols])

    def _grant(self, out: Outbox) -> None:
        if self.answer != ("live", ""):
            self.answer, self.ts_subscribed = ("live", ""), out.now

    def _send_due(self, out: Outbox, symbols: Iterable[str]) -> None:
        for symbol in symbols:
            if not (answer := self.answers.get(symbol, self.answer)):
                continue
            (status, reason), (last_status, ts_last) = answer, self.last_sent.get(symbol, (None, 0))
            if status == "live":
                is_due = self.ts_evidence >= ts_last + (_HEARTBEAT if last_status == "live" else 0)
            else:
                is_due = status != last_status or (status == "refused" and out.now >= ts_last + _HEARTBEAT)
            if is_due:
                self._send(out, symbol, status, reason)

    def _send(
        self, out: Outbox, symbol: str, status: Collection, reason: str, ts_since: int | None = None
    ) -> None:
        last_status, ts_last = self.last_sent.get(symbol, (None, 0))
        if status == "live":
            ts_recv = self.ts_evidence
        else:
            ts_recv = timestamps.after(self.ts_evidence) if last_status == "live" else out.now
        ts_recv = max(ts_recv, timestamps.after(ts_last))
        fields = {"ts_recv": ts_recv, "leg": out.source.leg, "status": status, "reason": reason}
        out.send(topics.TRADE_STATUS, symbol, fields | {"ts_missing_since": ts_since})
        self.last_sent[symbol] = status, ts_recv
