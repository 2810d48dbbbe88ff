"""Compares a merged feed's legs, overrules those that are wrong, and records it."""

from collections.abc import Sequence

from depthline.kafka import topics

from .. import _engine
from .._engine import Known
from ..outbox import Outbox
from .chain import Chain
from .leg import Leg
from .published import Published
from .verdict import Verdict, Witness, judge


class Disputes:
    def __init__(self, out: Outbox, chain: Chain) -> None:
        self.out, self.chain = out, chain
        self.undecided: dict[str, int] = {}
        """The books awaiting a verdict, each mapped to when the wait began."""

    def resolve(self, published: Sequence[Published], legs: Sequence[Leg], now: int) -> None:
        """Afterwards no two live books differ at any height, except those that are `undecided`."""
        engines = [books.engine for books in published]
        earlier, self.undecided = self.undecided, {}
        while True:
            found = _engine.differences(engines, [(leg.name, leg.engine, True) for leg in legs])
            heights = dict(sorted((item for item in found if item[0] not in self.undecided), reverse=True))
            if not heights:
                return
            for symbol, height in heights.items():
                since = earlier.get(symbol, now)
                carrying = [books for books in published if symbol in books.by_symbol]
                if not self._decide(symbol, height, carrying, legs, now - since):
                    self.undecided[symbol] = since

    def _decide(
        self, symbol: str, height: int, published: Sequence[Published], legs: Sequence[Leg], waited: int
    ) -> bool:
        by_name = {leg.name: leg for leg in legs}

        def witness(name: str, known: Known | None) -> Witness | None:
            if not known or known.levels is None:
                return None
            is_numbered = name in by_name and by_name[name].session.decoder.is_numbered
            has_update = (known.last_change or 0) >= height
            return Witness(name, known.levels, known.orders, known.has_block, is_numbered, has_update)

        # 1. Each live leg votes. A published book votes for the leg that supplied it, if that has gone.
        live = {leg: known for leg in legs if (known := leg.known(symbol, height))}
        present = {leg: vote for leg, known in live.items() if (vote := witness(leg.name, known))}
        votes = {vote.leg: vote for vote in present.values()}
        claims = {}
        for books in reversed(published):
            if (known := books.known(symbol, height)) and (claim := witness(known.source, known)):
                claims[books] = claim
                if books.is_live(symbol):
                    votes.setdefault(claim.leg, claim)
        awaited = sum(known.through < height and not leg.is_behind for leg, known in live.items())
        if not (verdict := judge([*votes.values()], awaited, waited)):
            return False

        # 2. Resync the losers. Audit a winner with sequence numbers, which may still have sent a wrong size.
        winners = [vote for vote in votes.values() if vote not in verdict.losers]
        reason = f"{'disputed' if verdict.is_disputed else 'overruled'}: the legs differ at height {height}"
        for leg, vote in present.items():
            if vote in verdict.losers:
                leg.overrule(symbol, reason, is_stalled=vote.is_numbered and not vote.has_later_update)
            elif verdict.losers and vote.is_numbered:
                leg.audit(symbol)

        # 3. Retract whatever was published from the losers.
        wrong = [books for books, claim in claims.items() if not _is_upheld(claim, winners, verdict)]
        was_published = any(books.is_live(symbol) for books in wrong)
        for books in wrong:
            books.retract(symbol)
        if verdict.is_disputed and not any(leg.status(symbol)[0] == "live" for leg in legs):
            for books in published:
                books.set_status(symbol, "syncing", reason)
        self._record(symbol, height, verdict, was_published)
        return True

    def _record(self, symbol: str, height: int, verdict: Verdict, was_published: bool) -> None:
        out = self.out
        span = (
            {"ts_start": self.chain.ts_published(height) or out.now, "ts_end": out.now}
            if was_published
            else {}
        )
        overruled = [None] if verdict.is_disputed else [loser.leg for loser in verdict.losers]
        # With no loser, the leg that supplied a wrong block has gone, and another has followed it since.
        for leg in overruled or ([None] if was_published else []):
            out.send(topics.DISAGREEMENTS, symbol, {"height": height, "leg": leg} | span)
            out.note("disagreement", leg or "", symbol)


def _is_upheld(claim: Witness, winners: Sequence[Witness], verdict: Verdict) -> bool:
    has_lost_orders = claim.orders is not None and any(claim.orders == lost.orders for lost in verdict.losers)
    return bool(winners) and all(map(claim.agrees_with, winners)) and not has_lost_orders
