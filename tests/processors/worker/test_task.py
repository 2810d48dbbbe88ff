"""One partition's task on the real broker, with the test in the place of Faust's agent."""

import asyncio

import pytest

from depthline.processors.worker import session as sessions
from depthline.processors.worker.task import PartitionTask
from tests.processors.worker.rig import Worker, until


@pytest.fixture
async def worker(settings):
    worker = Worker(settings)
    await until(lambda: worker.task.session)
    yield worker
    worker.task.future.cancel()


@pytest.fixture
def no_monitor(monkeypatch):
    """It would fetch whatever the test has published and not yet delivered."""
    monkeypatch.setattr(PartitionTask, "_monitor", lambda *_: asyncio.Event().wait())


async def test_a_full_transaction_makes_the_agent_wait_and_nothing_is_fetched_again(
    no_monitor, worker, monkeypatch
):
    monkeypatch.setattr(sessions, "_UNCOMMITTED_BYTES", 1)
    await worker.deliver(range(6))
    assert worker.committed_offset() >= 5  # each message had to wait for the commit of the one before
    await worker.finish()
    assert (worker.heights(), worker.fetches) == ([1, 2, 3, 4, 5], [])


async def test_only_the_offsets_that_faust_jumps_over_are_fetched_and_repeats_are_skipped(no_monitor, worker):
    worker.publish(range(8))
    await worker.deliver([0, 1, 5, 2, 5, 6, 7])
    await worker.finish()
    assert (worker.heights(), worker.fetches) == ([1, 2, 3, 4, 5, 6, 7], [(2, 5)])


async def test_messages_that_faust_never_delivers_are_fetched(worker):
    worker.publish(range(4))
    await until(lambda: worker.task.session.offset >= 4)
    await worker.finish()
    assert worker.heights() == [1, 2, 3]


@pytest.mark.parametrize("fault", ["exception", "panic"])
async def test_anything_that_is_raised_on_a_message_aborts_the_open_transaction(no_monitor, worker, fault):
    await worker.deliver(range(3))
    await until(lambda: worker.committed_offset() == 3)
    partition = worker.task.session.partition
    engine = partition.session.books.engine

    await worker.deliver([3])  # it does not yield, so its output is still uncommitted
    partition.process = lambda *_: engine.clear("never added") if fault == "panic" else 1 / 0
    await worker.deliver([4, 5])

    await asyncio.wait([worker.task.future])
    raised = type(worker.task.future.exception()).__name__
    assert raised == {"exception": "ZeroDivisionError", "panic": "PanicException"}[fault]
    assert (worker.committed_offset(), worker.heights()) == (3, [1, 2])
