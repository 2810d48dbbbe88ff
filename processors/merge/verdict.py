"""Decides which legs are wrong, when their books differ at a height."""

from collections import Counter
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

from depthline.records.times import SECOND

from .chain import MAX_LAG

_WAIT_FOR_NUMBER = 2 * SECOND
"""Sequence numbers confirm a book only up to its last update, so wait this long for another."""


class Witness(NamedTuple):
    """One leg's view of a book at the disputed height."""

    leg: str
    levels: int
    orders: int | None
    has_block: bool
    """It had an update or a snapshot of the book at this height."""
    is_numbered: bool
    has_later_update: bool
    """It has had an update of the book at this height or later."""

    def agrees_with(self, other: "Witness") -> bool:
        has_orders = self.orders is not None and other.orders is not None
        return self.levels == other.levels and (self.orders == other.orders or not has_orders)


class Verdict(NamedTuple):
    losers: list[Witness]
    is_disputed: bool = False
    """There is no evidence of which leg is wrong, so all of them lose."""


def judge(witnesses: Sequence[Witness], awaited: int, waited: int) -> Verdict | None:
    """Returns None if it is too soon to decide.

    `awaited` legs have yet to reach the height, and the difference has been known for `waited` ns.
    """
    with_orders = [witness for witness in witnesses if witness.orders is not None]
    for voters, digest in ((witnesses, attrgetter("levels")), (with_orders, attrgetter("orders"))):
        if len(set(map(digest, voters))) > 1:
            return _vote(voters, digest, awaited if waited < MAX_LAG else 0, waited)
    return Verdict([])


def _vote(
    voters: Sequence[Witness], digest: Callable[[Witness], int], awaited: int, waited: int
) -> Verdict | None:
    def against(winner: int) -> Verdict:
        return Verdict([voter for voter in voters if digest(voter) != winner])

    # 1. A majority wins.
    ((commonest, votes),) = Counter(map(digest, voters)).most_common(1)
    if 2 * votes > len(voters) + awaited:
        return against(commonest)
    if awaited:
        return None

    # 2. A leg with sequence numbers beats one without.
    numbered = [voter for voter in voters if voter.is_numbered]
    if waited < _WAIT_FOR_NUMBER and not all(voter.has_later_update for voter in numbered):
        return None
    vouched = [voter for voter in numbered if voter.has_later_update]

    # 3. A leg that has the block beats one that skipped it.
    with_block = [voter for voter in vouched or voters if voter.has_block]
    for candidates in (vouched, with_block):
        if len(digests := set(map(digest, candidates))) == 1:
            return against(digests.pop())
    return Verdict([*voters], is_disputed=True)
