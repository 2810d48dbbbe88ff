"""Whatever a venue hides, a book is live and wrong for no longer than the guarantees page says."""

from collections import Counter
from itertools import count

import pytest

from depthline.kafka import topics
from depthline.processors import checks
from depthline.processors.checkpoint import codec
from tests.processors.hostile import STEP, Run
from tests.processors.rig import Rig
from tests.processors.scripts import FEED_TYPES

FAULTS = 100_000
# The chance of a fault at each try. A lone fault runs its whole course, and many together cover more ground.
DENSITIES = (0.02, 0.2, 1, 1, 1, 1)


def episode(run, density, steps=600):
    run.wait(5)
    for _ in range(steps):
        for _ in range(6):
            if run.rng.random() < density:
                run.inject()
        run.step()
    return run


@pytest.mark.parametrize("feed_type", FEED_TYPES)
def test_a_hundred_thousand_faults_over_all_feeds(feed_type):
    faults, longest = Counter(), Counter()
    for seed in count():
        run = episode(Run(feed_type, seed, coins=6), DENSITIES[seed % len(DENSITIES)])
        faults, longest = faults + run.faults, longest | run.longest
        # Being right by never being live would not do.
        run.heal()
        assert run.live_coins() == run.coins, f"seed {seed}"
        if faults.total() * len(FEED_TYPES) >= FAULTS:
            break
    assert set(faults) == set(run.kinds)
    assert longest["stop"] > 5 and longest["delist"] > 5


@pytest.mark.parametrize("feed_type", FEED_TYPES)
def test_the_topics_keep_their_rules_and_a_restored_session_gives_the_same_bytes(feed_type):
    undisturbed, restored = (Rig(feed_type, opened=False) for _ in range(2))

    def process(record):
        restored.session = codec.load(codec.dump(restored.session))
        restored.process(record)
        return undisturbed.process(record)[topics.CONTROL]

    episode(Run(feed_type, 1, coins=3, session=undisturbed.session, process=process), 0.1, steps=400)
    assert restored.bodies == undisturbed.bodies


@pytest.mark.parametrize("feed_type", FEED_TYPES)
def test_the_run_fails_if_no_check_ever_expires(feed_type, monkeypatch):
    monkeypatch.setattr(checks, "expire", lambda *_, **__: None)
    run = Run(feed_type, 1, coins=3)
    run.wait(5)
    run.inject("stop", seconds=60)
    with pytest.raises(AssertionError, match="live and wrong"):
        run.wait(60)


@pytest.mark.parametrize("feed_type", sorted(set(FEED_TYPES) - {"quicknode-l4-book"}))
@pytest.mark.parametrize("fault", ["crossed", "delist", "mute"])
def test_one_bad_coin_is_quarantined_and_costs_the_others_at_most_five_reconnects_in_ten_minutes(
    feed_type, fault
):
    rig = Rig(feed_type, opened=False)
    run = Run(feed_type, 1, 3, rig.session, lambda record: rig.process(record)[topics.CONTROL])
    run.inject(fault, bad := run.coins[1], seconds=600)
    run.wait(600)
    assert min(run.live_steps[coin] for coin in run.coins if coin != bad) >= 0.99 * 600 / STEP
    if fault == "crossed" or feed_type != "quicknode-l4-updates":
        assert run.opens - 1 <= 5
        assert rig.reason(bad).startswith("quarantined:") and rig.session.books.by_symbol[bad].is_quarantined


@pytest.mark.parametrize("feed_type", FEED_TYPES)
def test_a_frozen_source_stays_not_live_through_reconnects_and_is_live_soon_after_it_thaws(feed_type):
    run = Run(feed_type, 1, coins=3)
    run.wait(20)
    run.inject("freeze", seconds=300)
    run.wait(25)
    live_steps = run.live_steps.total()
    run.wait(274)
    assert run.live_steps.total() == live_steps and 3 <= run.opens <= 12
    run.wait(8)
    assert run.live_coins() == run.coins


@pytest.mark.parametrize("feed_type", FEED_TYPES)
def test_a_healthy_venue_is_always_live_and_is_never_reconnected(feed_type):
    run = Run(feed_type, 1, coins=6)
    run.wait(600)
    assert (set(run.live_steps.values()), run.opens, run.longest) == ({600 / STEP}, 1, {})
