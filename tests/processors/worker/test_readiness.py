"""A task that is getting nowhere is not ready."""

from threading import Event

import pytest
from confluent_kafka import KafkaError, KafkaException

from depthline.processors.worker.writer import TransactionalWriter
from tests.processors.worker.rig import Worker, until


@pytest.mark.slow
async def test_after_a_failed_transaction_it_is_ready_only_once_another_succeeds(settings, monkeypatch):
    worker, ready_at_commit = Worker(settings, start=False), []

    def time_out(*_):
        ready_at_commit.append(worker.task.is_ready)
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

    worker.publish(range(3))
    with monkeypatch.context() as patch:
        patch.setattr(TransactionalWriter, "commit", time_out)
        worker.start()
        await until(lambda: len(ready_at_commit) >= 2)
    assert ready_at_commit[:2] == [True, False]

    await until(lambda: worker.task.is_ready)
    await worker.finish()
    assert worker.heights() == [1, 2]


async def test_it_is_not_ready_from_kafkas_first_error_though_its_thread_is_stuck_in_another_call(
    settings, monkeypatch
):
    worker, has_failed, release = Worker(settings), Event(), Event()
    await until(lambda: worker.task.is_ready)

    def broker_gone(*_):
        has_failed.set()
        raise KafkaException(KafkaError(KafkaError._TRANSPORT))

    stuck = worker.task._in_thread(release.wait)
    try:
        with monkeypatch.context() as patch:
            patch.setattr(worker.cluster, "end_offset", broker_gone)
            await until(lambda: has_failed.is_set() and not worker.task.is_ready)
    finally:
        release.set()
    await stuck
    await until(lambda: worker.task.is_ready)
    await worker.finish()
