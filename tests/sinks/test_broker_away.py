"""The broker dies between a sink's insert and its commit."""

import pytest

from depthline.local.broker import Broker
from tests.support.commands import Command, write_config
from tests.support.waiting import until

pytestmark = pytest.mark.slow


@pytest.fixture
def broker(tmp_path):
    """In place of the shared one."""
    own = Broker(tmp_path / "kafka")
    own.start()
    yield own
    own.stop()


def test_a_sink_resumes_by_itself_and_can_be_stopped_meanwhile(broker, rig, relay, tmp_path):
    def strand(number):
        relay.is_down = True
        rig.send_changes(number, number)
        until(lambda: not sink.is_ready())
        broker.process.kill()
        broker.process.wait()
        relay.is_down = False
        until(lambda: number in rig.stored())

    with Command(tmp_path, "sink", write_config(tmp_path / "sink.toml", rig.settings), listen=True) as sink:
        until(sink.is_ready)
        strand(1)
        broker.start()
        rig.send_changes(2, 2)
        until(lambda: rig.stored() == [1, 2] and sink.is_ready())

        strand(3)
        sink.process.terminate()
        assert sink.process.wait(60) == 0
    assert rig.stored() == [1, 2, 3]
