"""Sinks as real processes, killed and stopped."""

import signal

import pytest
from msgspec.structs import replace

from depthline.config.settings import SinkSettings
from depthline.kafka import topics
from tests.support.commands import Command, write_config
from tests.support.waiting import until

pytestmark = pytest.mark.slow


def loaded(sink, count):
    return f'depthline_loaded_messages_total{{topic="book-diffs"}} {count}.0' in sink.metrics


def test_a_kill_between_insert_and_commit_leaves_every_row_once(rig, relay, tmp_path):
    def start(batch_messages):
        settings = replace(rig.settings, sink=SinkSettings(batch_messages=batch_messages, flush_seconds=0.1))
        return Command(tmp_path, "sink", write_config(tmp_path / "sink.toml", settings), listen=True)

    rig.db.command("SYSTEM STOP MERGES stored_book_diffs")  # so that the repeats are really there
    with start(50) as doomed:
        until(doomed.is_ready)
        relay.withholds_replies = True
        rig.send_changes(1, 100)
        inserted = len(until(rig.stored))
        doomed.process.kill()
    assert rig.committed() == 0

    relay.withholds_replies = False
    with start(17):
        until(lambda: rig.committed() == 100)

    assert rig.db.command("SELECT count() FROM stored_book_diffs") == 100 + inserted
    assert rig.stored() == list(range(1, 101))


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_two_sinks_share_the_partitions_and_one_takes_over(rig, tmp_path, ending, status):
    config = write_config(tmp_path / "sink.toml", rig.settings)
    half = f"assigned {len(topics.OUTPUTS)} partitions"  # one of each topic's two
    with (
        Command(tmp_path, "sink", config, listen=True) as first,
        Command(tmp_path, "sink", config, listen=True) as second,
    ):
        for sink in (first, second):
            until(lambda sink=sink: half in sink.log.rpartition("sink: ")[2])
        rig.send_changes(1, 10, partition=0)
        # A rebalance makes a sink load again what it has not committed, so the stayer is idle through it.
        until(lambda: rig.committed() == 10)
        stayer, leaver = (first, second) if loaded(first, 10) else (second, first)
        rig.send_changes(11, 20, partition=1)
        until(lambda: loaded(leaver, 10) and loaded(stayer, 10))

        leaver.process.send_signal(ending)
        assert leaver.process.wait() == status
        rig.send_changes(21, 30, partition=1)
        until(lambda: rig.stored() == list(range(1, 31)))
        rig.send_changes(31, 40, partition=0)
        until(lambda: rig.stored() == list(range(1, 41)))
        if ending == signal.SIGTERM:  # its last commit got through, so nothing was loaded twice
            until(lambda: loaded(stayer, 30))
