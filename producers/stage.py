"""The producer stage: writes every configured feed to its raw topic, on one event loop."""

import asyncio
import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from functools import partial

from confluent_kafka import Consumer, KafkaError, TopicPartition

from depthline.config.settings import Settings
from depthline.kafka import clients, errors, topics
from depthline.kafka.cluster import Cluster
from depthline.records import avro
from depthline.records.control import Request
from depthline.runtime import metrics
from depthline.runtime.errors import DepthlineError
from depthline.runtime.stage import Stage, Stopped

from .config import Config, ConfigSource
from .fleet import Fleet
from .probe import check
from .reloader import Reloader

__all__ = ["Config", "ConfigSource", "check", "run"]

log = logging.getLogger(__name__)

_POLL_INTERVAL_SECONDS = 0.025


def run(
    stage: Stage, source: ConfigSource | None = None, legs: Collection[str] = (), feeds: Collection[str] = ()
) -> None:
    """Block until `stage.stop` is set. With a `source`, follow the config's changes.

    With `feeds`, the other feeds, and with `legs`, a merged feed's other legs, are left to other producers.

    Raises DepthlineError for an invalid setting, if every stream has had a permanent error from the start, if
    Kafka refuses something permanently, or if records are lost at shutdown.
    """
    select = partial(Config.of, legs=legs, names=feeds)
    config = select(stage.settings)
    with suppress(Stopped):
        asyncio.run(_produce(stage, config, source, select))


async def _produce(
    stage: Stage, config: Config, source: ConfigSource | None, select: Callable[[Settings], Config]
) -> None:
    # Nothing else runs on the loop before the streams start or after they end, so those steps may block.
    cluster = Cluster(stage.settings)
    fleet = Fleet(stage.settings, cluster)
    with closing(stage.retry(partial(_open_control_consumer, stage, cluster))) as control:
        try:
            await fleet.apply(config, stage.retry(partial(fleet.plan, config)))
            await _supervise(stage, control, fleet, Reloader(source, fleet, select) if source else None)
        except BaseException:
            if loss := await fleet.close():  # the first error is the cause
                log.error("%s", loss)
            raise
        if loss := await fleet.close():
            raise loss


async def _supervise(stage: Stage, control: Consumer, fleet: Fleet, reloader: Reloader | None) -> None:
    reloading = asyncio.create_task(reloader.run()) if reloader else None
    last_problem = None
    try:
        while not stage.stop.is_set():
            stage.health.beat()
            fleet.poll()
            for request in _poll_requests(control):
                fleet.handle_request(request)
            if reloading and reloading.done():
                reloading.result()
            if not (reloader and reloader.has_reloaded):  # the next edit may fix a bad reload
                _require_viable_stream(fleet)
            problem = fleet.problem
            stage.health.ready = not problem
            if problem and problem != last_problem:
                log.warning("not ready: %s", problem)
            last_problem = problem
            await asyncio.sleep(_POLL_INTERVAL_SECONDS)
    finally:
        stage.health.ready = False
        if reloading:
            reloading.cancel()
            await asyncio.wait([reloading])


def _require_viable_stream(fleet: Fleet) -> None:
    reasons: dict[tuple[str, str], str] = {}
    for stream in fleet.streams:
        if not stream.fatal_error:
            return
        reasons.setdefault((stream.source.feed, stream.source.leg), stream.fatal_error)
    if reasons:
        raise DepthlineError("; ".join(reasons.values()))


def _open_control_consumer(stage: Stage, cluster: Cluster) -> Consumer:
    """Consume the control topic from its end: the first `open` supersedes every earlier request."""
    cluster.ensure_topics([topics.CONTROL])
    end = cluster.end_offset(topics.CONTROL, 0)
    # A request from an aborted transaction is harmless, and waiting for the commit would delay it.
    consumer = clients.consumer(stage.settings.kafka, {"isolation.level": "read_uncommitted"})
    consumer.assign([TopicPartition(stage.settings.kafka.topic_prefix + topics.CONTROL, 0, end)])
    return consumer


def _poll_requests(control: Consumer) -> Iterator[Request]:
    for message in control.consume(1000, timeout=0):
        if error := message.error():
            if error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:  # it joins no group
                errors.raise_if_permanent(error, "read the control topic")
                log.warning("control topic: %s", errors.describe(error))
            continue
        try:
            yield Request.decode(message.value() or b"")
        except (avro.Malformed, avro.UnknownSchema) as decode_error:
            metrics.SKIPPED.labels("", "unreadable request").inc()
            log.warning("control topic: %s", decode_error)
