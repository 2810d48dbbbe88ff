"""A book that is unknown, delisted or refused costs the stream's other books one reconnect at most."""

import pytest
from aiohttp import web

from depthline.producers.stage import check
from depthline.runtime.errors import DepthlineError
from depthline.simulator import Shape
from depthline.simulator import hyperliquid_frames as frames
from tests.support.waiting import until

MIXED = Shape(symbols=("BTC", "kPEPE", "@107", "#70", "xyz:EUR"), orders=200, diffs_per_block=10)
mixed = pytest.mark.parametrize("venues", [{"shape": MIXED}], indirect=True)


def hyperliquid(tables, *symbols, **settings):
    return {"hl": {**tables["hyperliquid"], "symbols": list(symbols), **settings}}


def subscribed(venue):
    return {symbol for event in venue.subscribes[:] for symbol in event.symbols}


@mixed
def test_hyperliquid_never_subscribes_to_an_unlisted_name(rig, tables, venues, caplog):
    wrong = ["KPEPE", "btc", "@108", "#72", "xyz:eur", "nodex:EUR", "GONE"]
    rig.start(hyperliquid(tables, *wrong, *MIXED.symbols, connections=2))
    rig.until(lambda: {*rig.latest("hl").books, *rig.latest("hl", 1).books} == set(MIXED.symbols))
    until(lambda: all(f"snapshot of {name}: not listed" in caplog.text for name in wrong))
    assert "the venue has no KPEPE. Did you mean kPEPE?" in caplog.text
    assert "the venue has delisted GONE" in caplog.text
    assert subscribed(venues.hyperliquid) == set(MIXED.symbols)
    assert len(venues.hyperliquid.connections) == 2


def test_check_suggests_the_nearest_hyperliquid_name(tables):
    with pytest.raises(DepthlineError, match=r"the venue has no btc\. Did you mean BTC\?"):
        check("hl", hyperliquid(tables, "ETH", "btc")["hl"])


def test_a_coin_that_is_listed_later_is_picked_up(rig, tables, venues, caplog, set_timing):
    set_timing(PERMANENT_ERROR_BACKOFF=0.3, LISTINGS_MAX_AGE=0.3)
    rig.start({feed: {**tables[feed], "symbols": ["BTC", "NEW"]} for feed in ("hyperliquid", "hydromancer")})
    until(lambda: "has no NEW" in caplog.text and "hydromancer: subscription failed: NEW" in caplog.text)
    venues.add_listing("NEW")
    rig.until_synced()
    rig.until(lambda: rig.latest("hydromancer").frames(b'"coin":"NEW"'))
    assert {event.symbols for event in venues.hydromancer.subscribes[1:]} == {("NEW",)}
    assert all(len(rig.connections(feed)) == 1 for feed in rig.tables)


@mixed
def test_a_settled_outcome_is_not_subscribed_again(rig, tables, venues, caplog, set_timing, monkeypatch):
    set_timing(LISTINGS_MAX_AGE=0)
    rig.start(hyperliquid(tables, "BTC", "#70"))
    rig.until_synced()
    until(lambda: len(venues.hyperliquid.subscribes) == 7)
    monkeypatch.setattr(frames, "outcome_meta", lambda *_: {"outcomes": []})
    venues.hyperliquid.subscribes.clear()
    rig.send_control("hl", "check", ["#70"], reason="quiet")
    until(lambda: "check of #70: not listed" in caplog.text)
    venues.hyperliquid.disconnect(1000)
    rig.until(lambda: rig.connections("hl")[1].books and "snapshot of #70: not listed" in caplog.text)
    assert rig.connections("hl")[0].reason.startswith("disconnected: ")
    assert subscribed(venues.hyperliquid) == {"BTC"}


def test_without_metadata_books_work_and_a_wrong_name_costs_one_reconnect(rig, tables, caplog, monkeypatch):
    def fail(*_):
        raise web.HTTPServiceUnavailable

    monkeypatch.setattr(frames, "meta", fail)
    rig.start(hyperliquid(tables, "BTC", "eth", "ETH"))
    rig.until(lambda: all(rig.connections("hl")[1].books.count(coin) > 1 for coin in ("BTC", "ETH")))
    reasons = [connection.reason for connection in rig.connections("hl")]
    assert reasons == ["disconnected: on subscribing to eth; check its spelling", None]
    assert "cannot check symbols against meta: venue error: HTTP 503" in caplog.text


def test_a_coin_that_hydromancer_refuses_gets_no_snapshot_and_so_cannot_be_live(rig, tables, venues, caplog):
    rig.start({"hydromancer": tables["hydromancer"]})
    rig.until_synced()
    rig.until(lambda: rig.latest("hydromancer").frames(b'"diffs"'))
    refusal = {"type": "subscriptionUpdate", "subscribed": [], "failed": ["ETH"]}
    venues.loop.call_soon_threadsafe(venues.hydromancer.clients[0].send_json, refusal)
    rig.until(lambda: rig.connections("hydromancer")[1].books)
    rig.send_control("hydromancer", "snapshot", ["ETH", "BTC"])
    rig.until(lambda: len(rig.latest("hydromancer").books) > 1)
    assert rig.latest("hydromancer").books == ["BTC", "BTC"]
    assert [one.reason for one in rig.connections("hydromancer")] == ["subscription ended: ETH", None]
    assert "subscription failed: ETH" in caplog.text


def test_an_error_about_an_active_subscription_takes_its_book_down(rig, tables, venues):
    rig.start({feed: tables[feed] for feed in ("hyperliquid", "sodex")})
    rig.until_synced()
    requests = [(event.channel, *event.symbols) for event in venues.sodex.subscribes[:]]
    errors = {
        venues.hyperliquid: {"channel": "error", "data": 'Halted {"type":"l2Book","coin":"BTC"}'},
        venues.sodex: {"op": "error", "id": requests.index(("l4Book", "BTC-USD")) + 1, "error": "Halted"},
    }
    for venue, error in errors.items():
        venues.loop.call_soon_threadsafe(venue.clients[0].send_json, error)
    rig.until_synced(connections=2)
    assert all(rig.connections(feed)[0].reason.startswith("subscription ended: BTC") for feed in rig.tables)


def test_a_book_without_permission_leaves_the_others_alone(rig, tables, venues, caplog, monkeypatch):
    admit = venues.sodex._admit_subscribe

    def deny_eth(channel, *symbols):
        venues.sodex.deny_permission = "ETH-USD" in symbols
        return admit(channel, *symbols)

    monkeypatch.setattr(venues.sodex, "_admit_subscribe", deny_eth)
    rig.start({"sodex": tables["sodex"]})
    until(lambda: "snapshot of ETH-USD: no permission" in caplog.text)
    rig.until(lambda: len(rig.latest("sodex").of("tick")) > 1)
    assert (rig.latest("sodex").books, len(venues.sodex.connections)) == (["BTC-USD"], 1)
