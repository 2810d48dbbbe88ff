"""LayerAkira's sign-in, its listen key, and the private stream."""

import pytest

from depthline.producers.feeds.layerakira_auth import challenge_hash
from depthline.producers.stage import check
from depthline.runtime.errors import DepthlineError
from depthline.simulator.layerakira_auth import ACCOUNT
from tests.support.waiting import until

PRIVATE = ("akira", 0, True)


@pytest.fixture
def signing(venues):
    return venues.feed_tables()["layerakira"]


def fills(rig):
    return [frame for connection in rig.connections(*PRIVATE) for frame in connection.frames(b'"client"')]


def test_the_challenge_hashes_as_in_the_vendors_sdk():
    expected = 0x11BDC532649D71695ADA5FB48D6EBFC429B92ACE33FF81DB3C536BEF033EEA2
    assert challenge_hash(0x1234, 123456789, "SN_MAIN") == expected


def test_the_signer_follows_from_the_key_and_one_sign_in_serves_every_stream(signing, venues):
    del signing["signer"]
    venues.layerakira.auth.chain = "SN_SEPOLIA"
    check("akira", {**signing, "chain": "SN_SEPOLIA", "connections": 2})
    assert len(venues.layerakira.sign_ins) == 1


@pytest.mark.parametrize(
    "wrong", [{"private_key": "0x1234567890"}, {"chain": "SN_SEPOLIA"}], ids=["key", "chain"]
)
def test_a_wrong_signature_says_what_to_check(signing, wrong):
    with pytest.raises(
        DepthlineError, match="feed akira: cannot sign in: check private_key, account and chain"
    ):
        check("akira", signing | wrong)


def test_fills_have_their_own_connection_and_topic(rig, signing, venues):
    rig.start({"akira": signing})
    rig.until_synced()
    while len(venues.layerakira.fills_sent) < 16:  # one of each kind
        venues.step()
    venues.pause()
    rig.until(lambda: fills(rig) == list(venues.layerakira.fills_sent))
    assert rig.latest(*PRIVATE).options == {
        "symbols": [],
        "quiet_check_seconds": 60,
        "audit_seconds": 300,
        "account": ACCOUNT,
    }
    assert not any(ACCOUNT[2:].encode() in record.payload for record in rig.latest("akira"))


def test_fills_need_no_books(rig, signing):
    rig.start({"akira": {**signing, "symbols": []}})
    assert rig.streams == [PRIVATE]
    rig.until_synced()


def test_the_listen_key_and_the_jwt_are_renewed_without_a_reconnect(rig, signing, venues, set_timing):
    set_timing(LISTEN_KEY_RENEWAL_INTERVAL=0.1)
    auth = venues.layerakira.auth
    rig.start({"akira": signing})
    rig.until_synced()
    expiry = auth.listen_key_expiry
    until(lambda: auth.listen_key_expiry > expiry)

    auth.jwts.clear()
    until(lambda: len(auth.sign_ins) == 2 and auth.renewals[-1].time > auth.sign_ins[-1].time)
    assert [event.channel for event in auth.renewals].count("issued") == 1
    assert len(venues.layerakira.connections) == len(venues.layerakira.clients) == 2


def test_an_outage_of_fills_publishes_a_close(rig, signing, venues):
    rig.start({"akira": signing})
    rig.until_synced()
    venues.layerakira.expire_jwt()
    rig.until_synced(connections=2)
    assert rig.connections(*PRIVATE)[0].reason.startswith("disconnected: ")
    assert len(venues.layerakira.sign_ins) == 2


def test_a_given_jwt_that_expires_is_reported_while_the_stream_lasts(rig, tables, venues, set_timing, caplog):
    set_timing(LISTEN_KEY_RENEWAL_INTERVAL=0.1)
    rig.start({"akira": tables["layerakira"]})
    rig.until_synced()
    venues.layerakira.auth.jwts.clear()
    until(lambda: "the jwt is wrong or has expired; give a new one" in caplog.text)
    assert len(venues.layerakira.connections) == len(venues.layerakira.clients) == 2
