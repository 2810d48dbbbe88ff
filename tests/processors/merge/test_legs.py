"""What a merged feed does about one leg's trouble."""

import pytest

from depthline.kafka import topics
from depthline.processors.checkpoint import codec
from depthline.processors.merge.chain import is_same_network
from depthline.processors.merge.leg import Position
from depthline.processors.merge.verdict import Witness, judge
from depthline.records.record import Record, Source
from depthline.records.times import SECOND
from depthline.simulator import hyperliquid_frames
from tests.processors.merge.network import DETAILED, LEVELS, ORDERS, Link, Network


def pair(hydro_lag=0.2, qn_lag=0.0, **options):
    hydro, qn = Link("hydro", LEVELS, hydro_lag), Link("qn", ORDERS, qn_lag)
    return Network(hydro, qn, **options).run(20), hydro, qn


def is_right(network):
    network.deliver()
    return all(network.published(coin)[0] == network.truth(coin)[0] for coin in network.market.books)


@pytest.mark.parametrize("confirm", [False, True])
def test_a_block_has_the_time_of_the_first_leg_to_deliver_it_or_with_confirm_the_second(confirm):
    network, *_ = pair(confirm=confirm)
    network.run(20).deliver()
    arrivals = {(row["leg"], row["height"]): row for row in network.sent(topics.LEG_ARRIVALS)}
    diffs = [one for one in network.sent(topics.BOOK_DIFFS) if one["rows"] and not one["is_snapshot"]][-20:]
    for diff in diffs:
        assert diff["ts_recv"] == arrivals["hydro" if confirm else "qn", diff["height"]]["ts_recv"]
        assert [arrivals[leg, diff["height"]]["is_first"] for leg in ("qn", "hydro")] == [True, False]
    assert len(diffs) == 20


@pytest.mark.parametrize("confirm", [False, True])
def test_the_last_order_level_leg_takes_only_order_diffs_with_it(confirm):
    network, _, qn = pair(confirm=confirm)
    qn.is_up = False
    network.run(20)
    qn.is_up = True
    network.run(20).deliver()
    assert network.statuses("BTC", topics.ORDER_DIFFS) == ["syncing", "live", "down", "syncing", "live"]
    assert network.statuses("BTC") == network.statuses("BTC", topics.BOOK_STATUS) == ["syncing", "live"]
    assert network.published("BTC") == network.truth("BTC") and not network.wrong
    assert network.leg_reasons("qn") == ["connected", "snapshot", "disconnected", "connected", "snapshot"]
    assert [kind for kind, *_ in network.notes if "gap" in kind] == ["leg gap"] * 2


def test_both_order_level_types_go_together():
    book, updates = Link("book", DETAILED, 0.1), Link("updates", ORDERS)
    network = Network(book, updates, coins=["BTC"], jumps=0.2).run(30)
    for link in (updates, book):
        link.is_up = False
        network.run(30)
        link.is_up = True
        network.run(30)
    network.deliver()
    assert network.statuses("BTC", topics.ORDER_DIFFS) == ["syncing", "live"]
    assert network.published("BTC") == network.truth("BTC") and not (network.wrong or network.overruled())


def test_an_overruled_leg_is_resynced_and_the_winner_audited():
    network, _, qn = pair()
    qn.alters_next = True
    network.run(30)
    (row,) = network.sent(topics.DISAGREEMENTS)
    assert row["leg"] == "qn" and row["ts_end"] - row["ts_start"] == SECOND // 5
    requests = {(one["leg"], one["action"], *one["symbols"]) for one in network.sent(topics.CONTROL)}
    assert requests == {("qn", "snapshot", row["symbol"]), ("hydro", "check", row["symbol"])}
    assert is_right(network) and network.leg_reasons("qn", row["symbol"])[2:4] == [
        "overruled",
        "disconnected",
    ]


def test_a_slower_leg_s_lie_is_never_published():
    network, _, qn = pair(hydro_lag=0, qn_lag=0.2)
    qn.alters_next = True
    network.run(30)
    (row,) = network.sent(topics.DISAGREEMENTS)
    assert (row["leg"], row["ts_start"], row["ts_end"], network.wrong) == ("qn", None, None, [])


def test_a_lie_is_corrected_although_its_leg_has_gone():
    network, _, qn = pair(hydro_lag=1)
    qn.alters_next = True
    network.run(2)
    qn.is_up = False
    assert is_right(network.run(30)) and network.overruled() == {"qn"}
    assert network.statuses("BTC") == network.statuses("ETH") == ["syncing", "live"]


def test_a_numbered_leg_that_says_nothing_more_of_a_book_does_not_win_by_its_numbers():
    network, hydro, _ = pair()
    hydro.muted.add("BTC")
    assert is_right(network.run(80)) and network.overruled() == {"hydro"} and not network.wrong
    assert network.statuses("BTC") == ["syncing", "live"] and network.leg_reasons("hydro")[-1] == "snapshot"


def test_two_legs_that_nothing_can_tell_apart_are_disputed_until_a_snapshot():
    one, other = Link("one", ORDERS), Link("other", ORDERS, 0.1)
    network = Network(one, other, coins=["BTC"]).run(20)
    one.alters_next, one.obeys, other.obeys = True, False, False
    network.run(30)
    assert network.status("BTC") == "syncing" and network.reason("BTC").startswith("disputed:")
    assert network.overruled() == {None}
    other.disconnect(network)
    assert is_right(network.run(5))


def witness(leg, levels, orders=None, has_block=True, is_numbered=False, has_later_update=True):
    return Witness(leg, levels, orders, has_block, is_numbered, has_later_update)


@pytest.mark.parametrize(
    ("witnesses", "awaited", "losers"),
    [
        ([witness("a", 1, is_numbered=True), witness("b", 2), witness("c", 2)], 0, "a"),
        ([witness("a", 1, is_numbered=True), witness("b", 2)], 0, "b"),
        ([witness("a", 1, is_numbered=True), witness("b", 2)], 1, None),
        ([witness("a", 1, has_block=False), witness("b", 2)], 0, "a"),
        ([witness("a", 1), witness("b", 2)], 0, "ab"),
        ([witness("a", 1, is_numbered=True), witness("b", 2, is_numbered=True), witness("c", 3)], 0, "abc"),
        ([witness("a", 1, is_numbered=True), witness("b", 1, 5), witness("c", 1, 6)], 0, "bc"),
        ([witness("a", 1, is_numbered=True, has_later_update=False), witness("b", 2)], 0, None),
    ],
)
def test_the_rules_of_a_verdict(witnesses, awaited, losers):
    verdict = judge(witnesses, awaited, waited=0)
    assert (verdict and "".join(loser.leg for loser in verdict.losers)) == losers
    assert judge(witnesses, awaited, waited=5 * SECOND).losers


def test_a_leg_that_is_far_behind_is_no_cover_and_costs_no_memory():
    network, hydro, qn = pair()
    qn.lag, sizes = 30, []
    for _ in range(3):
        network.run(1100)  # enough to fill a book's history
        sizes.append(len(codec.dump(network.session)))
    assert sizes[2] < 1.1 * sizes[1] and network.leg_reasons("qn")[-1] == "behind"
    hydro.is_up = False
    network.run(10)
    assert network.status("BTC") == "syncing" and "qn (behind" in network.reason("BTC")


def test_a_quiet_market_leaves_every_leg_current():
    network, *_ = pair(confirm=True)
    network.run(120, empty=True).run(1).run(120, empty=True).run(5)
    assert network.leg_reasons("hydro") == network.leg_reasons("qn") == ["connected", "snapshot"]


def test_confirm_does_not_wait_for_a_frozen_leg_although_the_market_goes_quiet():
    network, _, qn = pair(confirm=True)
    qn.is_frozen = True
    assert not is_right(network.run(3))
    assert is_right(network.run(90, empty=True))


@pytest.mark.parametrize("offset", [-500_000_000, 2_000_000])
def test_a_leg_on_another_network_is_refused_by_name(offset):
    network, hydro, qn = pair()
    qn.height_offset = offset
    qn.disconnect(network)
    assert is_right(network.run(20))
    hydro.is_up = False
    assert network.run(20).status("BTC") != "live" and not network.wrong
    assert any(
        "other network: leg qn is at" in reason for kind, reason, _ in network.notes if kind == "advice"
    )


def test_a_long_outage_is_no_other_network():
    day, start = 86_400 * SECOND, Position(800_000_000, 10**18)
    assert is_same_network(Position(start.height + 9_000_000, start.ts_event + 7 * day), start)
    assert not is_same_network(Position(start.height - 9_000_000, start.ts_event + 7 * day), start)


def test_one_wrong_height_does_not_stop_the_book():
    network, _, qn = pair()
    qn.height_offset = 100_000
    network.run(1)
    qn.height_offset = 0
    assert is_right(network.run(30)) and network.status("BTC") == "live"


def test_when_every_leg_vanishes_the_book_is_down_from_its_last_message():
    network, hydro, qn = pair()
    for link in (hydro, qn):
        link.disconnect(network, silently=True)
        link.is_up = False
    network.run(400)
    ts_last, qn.is_up = network.records[-1][1].ts_recv, True
    network.run(3)
    (down,) = [
        row for row in network.sent(topics.BOOK_STATUS) if (row["symbol"], row["status"]) == ("BTC", "down")
    ]
    assert 0 < down["ts_recv"] - ts_last < 5 and network.status("BTC") == "live"


def test_the_latest_open_retires_a_book_and_forgets_a_leg():
    network, hydro, qn = pair()
    qn.is_up = False
    network.options = {"symbols": ["BTC"], "other_symbols": [], "legs": ["hydro", "new"]}
    network.run(2)
    hydro.disconnect(network)
    network.run(10)
    assert network.tombstones == ["ETH"] and network.reason("ETH").startswith("retired:")
    assert [*network.session.legs] == ["hydro"] and network.status("BTC") == "live"
    assert network.leg_reasons("qn")[-1] == "removed"


def test_all_markets_gain_a_listing():
    network, *_ = pair(symbols=None)
    network.market.add_listing("NEW", 10)
    network.run(150).deliver()
    assert network.published("NEW") == network.truth("NEW") != ({}, {})
    assert network.statuses("NEW") == ["live"] and not network.overruled()


def test_a_hyperliquid_leg_brings_trades_and_never_a_book():
    network, hydro, qn = pair()
    hydro.is_up = qn.is_up = False
    network.run(5).deliver()
    public, now = Source("feed", "hyperliquid", leg="public"), network.now + SECOND
    trade = b'{"coin":"BTC","side":"B","px":"1","sz":"2","time":%d,"tid":7}' % (now // 10**6)
    payloads = (
        hyperliquid_frames.book_frame(network.market.books["BTC"], now // 10**6),
        b'{"channel":"trades","data":[%s]}' % trade,
    )
    network.give(public, Record(now, "open", b'{"symbols":["BTC","ETH"]}'))
    for number, payload in enumerate(payloads, 1):
        network.give(public, Record(now + 2 * number, "frame", payload))
    assert [(row["feed"], row["trade_id"]) for row in network.sent(topics.TRADES)] == [("feed", 7)]
    assert network.status("BTC") == "down"


def test_a_bug_in_the_arbiter_costs_a_new_run_and_no_more(monkeypatch):
    network, *_ = pair()
    monkeypatch.setattr(network.session.arbiter, "disputes", None)
    network.expects_bugs = True
    assert is_right(network.run(5)) and len(network.sent(topics.DEAD_LETTERS)) == 1
    assert len({one["run"] for one in network.sent(topics.BOOK_DIFFS)}) == 2
