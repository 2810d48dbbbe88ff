"""From a frame's receipt to a consumer, at the real all-market rate, beside a bare two-hop relay."""

import multiprocessing
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing

from confluent_kafka import Consumer, TopicPartition

from depthline.config.settings import KafkaSettings, ProcessorSettings
from depthline.kafka import clients, topics
from depthline.producers.publisher import Publisher
from depthline.records import avro

from .figures import Figure
from .loads import REAL_EVENTS_PER_SECOND, OrderFlow
from .rig import Machine, Rig

RUNS = 3
SECONDS = 10
"""With a tick on each side, short enough that the books stay live while the relay has its turn."""
BLOCKS_PER_SECOND = 14.8
ISOLATIONS = ("read_uncommitted", "read_committed")


def measure(machine: Machine) -> Iterator[Figure]:
    flow = OrderFlow(diffs=round(REAL_EVENTS_PER_SECOND / BLOCKS_PER_SECOND))
    snapshots, samples = flow.snapshots(), {name: [] for name in ("relay", *ISOLATIONS)}
    loads = [
        [frame for frame, _ in flow.frames(SECONDS * REAL_EVENTS_PER_SECOND)] for _ in range(2 * RUNS + 1)
    ]
    spawn = multiprocessing.get_context("spawn")
    with machine.pipeline(flow.type) as rig, ProcessPoolExecutor(2, spawn) as pool:
        rig.cluster.ensure(["hop-1", "hop-2"])
        worker, publisher = rig.start("process"), Publisher(rig.sources[0], rig.send)
        publisher.open(b"{}")
        for frame in (*snapshots, *loads.pop(0)):
            publisher.publish("frame", frame)
        publisher.flush()
        rig.wait_until_processed()

        def hop(frame: bytes) -> None:
            rig.producer.produce(f"{rig.settings.kafka.topic_prefix}hop-1", frame, str(time.time_ns()))

        def tick() -> None:
            publisher.publish("tick")
            publisher.flush()

        for _ in range(RUNS):
            relaying = pool.submit(_relay, rig.settings.kafka, _ends(rig, "hop-1"))
            listening = pool.submit(_listen, rig.settings.kafka, _ends(rig, "hop-2"), "read_uncommitted")
            tick()
            _pace(loads[0], hop, lambda: None)
            tick()
            samples["relay"].append(listening.result())
            relaying.result()
            for isolation in ISOLATIONS:
                listening = pool.submit(
                    _listen, rig.settings.kafka, _ends(rig, topics.TOP_OF_BOOK), isolation
                )
                _pace(loads.pop(0), lambda frame: publisher.publish("frame", frame), publisher.flush)
                samples[isolation].append(listening.result())
        rig.require_live(worker)

    medians = {name: [statistics.median(run) for run in runs] for name, runs in samples.items()}
    limit = 10 * statistics.median(medians["relay"])
    limits = {"read_uncommitted": limit, "read_committed": limit + 1000 * ProcessorSettings().commit_seconds}
    for name, runs in samples.items():
        yield Figure(f"latency, {name}, median", medians[name], "ms", at_most=limits.get(name))
        yield Figure(f"latency, {name}, p99", [statistics.quantiles(run, n=100)[98] for run in runs], "ms")


def _pace(frames, send, flush) -> None:
    due = time.monotonic() + 2  # the readers are connecting
    for frame in frames:
        time.sleep(max(due - time.monotonic(), 0))
        send(frame)
        flush()
        due += 1 / BLOCKS_PER_SECOND


def _ends(rig: Rig, topic: str) -> list[tuple[str, int, int]]:
    numbers = range(rig.cluster.partitions()[topic])
    return [(rig.settings.kafka.topic_prefix + topic, n, rig.cluster.end_offset(topic, n)) for n in numbers]


def _messages(consumer: Consumer, starts):
    """Until a second has passed with none."""
    consumer.assign([TopicPartition(*start) for start in starts])
    with closing(consumer):
        patience = 30
        while (message := consumer.poll(patience)) is not None:
            patience = 1
            yield message


def _relay(settings: KafkaSettings, starts) -> None:
    producer = clients.producer(settings, {"linger.ms": 0})
    for message in _messages(clients.consumer(settings), starts):
        producer.produce(f"{settings.topic_prefix}hop-2", message.value(), message.key())
    producer.flush()


def _listen(settings: KafkaSettings, starts, isolation: str) -> list[float]:
    """Each message's age on arrival, in ms."""
    consumer = clients.consumer(settings, {"isolation.level": isolation})
    arrivals = [(time.time_ns(), message) for message in _messages(consumer, starts)]
    return [(now - _ts_recv(message)) / 1e6 for now, message in arrivals]


def _ts_recv(message) -> int:
    if message.topic().endswith("hop-2"):
        return int(message.key())
    top = avro.decode(topics.TOP_OF_BOOK, message.value())
    if top["status"] != "live":
        raise RuntimeError(f"{top['symbol']} was {top['status']}")
    return top["ts_recv"]
