"""The faults that the venues share, as a client sees them."""

import time
from itertools import islice
from urllib.error import HTTPError

import pytest

from tests.simulator.clients import Hydromancer, Hyperliquid, LayerAkira, QuickNode, Sodex, on
from tests.support.waiting import until

ALL = (Hydromancer, QuickNode, Sodex, LayerAkira, Hyperliquid)


def pass_blocks(venues, count=5):
    height = venues.market.height + count
    until(lambda: venues.market.height > height, interval=0.01)


def after(stream, time_ms):
    return (message for message in stream if message.time_ms > time_ms)


def true_book(venues, client, message):
    point = {"height": message.height, "ts_event": message.time_ms * 10**6, "ts_recv": time.time_ns()}
    return venues.truth(client.feed_type, client.symbol(message.coin), **point)


def is_true(venues, client, snapshot):
    prices = [f"{level.price:f}" for level in true_book(venues, client, snapshot).bids]
    return list(dict.fromkeys(snapshot.bids)) == prices


@on(*ALL)
def test_a_paused_market_is_quiet_and_its_clock_goes_on(venues, client):
    venues.pause()
    first = client.snapshot("BTC")
    pass_blocks(venues)
    second = client.snapshot("BTC")
    assert (second.bids, second.asks) == (first.bids, first.asks)
    assert second.time_ms > first.time_ms
    assert not isinstance(client, Hydromancer | QuickNode) or second.height > first.height


@on(*ALL)
def test_a_frozen_source_answers_from_the_past_until_it_thaws(venues, client):
    stream = client.stream("BTC")
    next(stream)
    client.venue.freeze()
    first, frozen_ms = client.snapshot("BTC"), client.venue.source.frozen.time_ms
    pass_blocks(venues)
    assert (client.snapshot("BTC") == first) != isinstance(client, LayerAkira)
    thawed_ms = venues.market.time_ms
    client.venue.thaw()
    assert next(after(stream, frozen_ms)).time_ms >= thawed_ms
    assert client.snapshot("BTC").time_ms >= thawed_ms


@on(*ALL)
def test_a_delisted_coin_is_not_mentioned_until_it_is_listed_again(venues, client):
    stream = client.stream("BTC", "ETH")
    next(message for message in stream if message.coin == "ETH")
    client.venue.delist(client.symbol("BTC"))
    assert {message.coin for message in islice(after(stream, venues.market.time_ms), 10)} == {"ETH"}
    assert {message.coin for message in islice(client.stream("BTC", "ETH"), 10)} == {"ETH"}
    if isinstance(client, Hydromancer | LayerAkira):
        with pytest.raises(HTTPError, match="400") as refusal:
            client.snapshot("BTC")
        refusal.value.close()
    client.venue.relist(client.symbol("BTC"))
    assert "BTC" in (message.coin for message in islice(stream, 1000))


@on(*ALL)
def test_a_crossed_coin_is_crossed_in_every_snapshot_and_no_other_is(venues, client):
    client.venue.cross(client.symbol("BTC"))
    pass_blocks(venues)
    assert client.snapshot("BTC").is_crossed and not client.snapshot("ETH").is_crossed
    client.venue.uncross(client.symbol("BTC"))
    assert is_true(venues, client, client.snapshot("BTC"))


@on(*ALL)
def test_stale_snapshots_repeat_while_the_stream_goes_on(venues, client):
    client.venue.serve_stale_snapshots()
    stale = client.snapshot("BTC")
    stream = client.stream("BTC")
    next(after(stream, stale.time_ms))
    assert client.snapshot("BTC") == stale and is_true(venues, client, stale)
    if not isinstance(client, Hydromancer | LayerAkira):
        client.venue.resend_snapshots()
        assert stale in islice(stream, 1000)
    client.venue.serve_fresh_snapshots()
    assert client.snapshot("BTC").time_ms > stale.time_ms


@on(*ALL)
def test_a_clock_jumps_either_way_and_the_truth_follows_it(venues, client):
    stream = client.stream("BTC")
    for offset in (3600, -3600, 0):
        client.venue.set_clock(offset)
        assert any(abs(one.time_ms / 1000 - offset - time.time()) < 600 for one in islice(stream, 1000))
        snapshot = client.snapshot("BTC")
        assert abs(snapshot.time_ms / 1000 - offset - time.time()) < 600
        assert is_true(venues, client, snapshot)


@on(Sodex, LayerAkira)
def test_ids_restart_and_the_truth_follows_them(venues, client):
    pass_blocks(venues)
    venues.pause()
    before = client.snapshot("BTC")
    client.venue.restart_ids()
    assert client.snapshot("BTC").height == 1 < before.height
    assert is_true(venues, client, before)
    venues.resume()
    pass_blocks(venues)
    assert is_true(venues, client, client.snapshot("BTC"))


@on(QuickNode, Sodex)
def test_a_withheld_snapshot_leaves_only_the_changes(client):
    client.venue.withhold_snapshots = True
    assert not any(message.is_snapshot for message in islice(client.stream("BTC"), 5))
