"""One chaos run: a broker, ClickHouse, venues and stages of its own, random faults, and then every check."""

import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from random import Random

from depthline.config.settings import KafkaSettings, ProcessorSettings, Settings
from depthline.kafka import topics
from depthline.local.broker import Broker
from depthline.local.servers import with_clickhouse
from depthline.records.times import SECOND
from depthline.simulator import Shape
from depthline.sinks.migrations import migrate
from tests.chaos import checks
from tests.chaos.faults import WORKERS, Faults
from tests.support.pipelines import running

SHAPE = Shape(
    symbols=("BTC", "ETH"), orders=600, diffs_per_block=14, blocks_per_second=5, jumps_per_block=0.01
)
_MEAN_PAUSE_SECONDS = 4
_FINAL_SAMPLES = 300
_STALL_SECONDS = 180


@dataclass
class Totals:
    faults: Counter = field(default_factory=Counter)
    samples: int = 0
    live_samples: int = 0
    messages: int = 0
    live_tops: int = 0
    violations: list = field(default_factory=list)

    def __str__(self):
        return (
            f"{self.faults.total()} faults, {self.messages:,} messages, {self.live_tops:,} live tops, "
            f"{self.live_samples:,} live books in {self.samples:,} samples: {len(self.violations)} violations"
        )


def run(seed, count, folder, say=print):
    """The seed fixes the market and the choice of faults. When each one lands is up to the machine."""
    totals, rng, sampling = Totals(), Random(seed), Random(-seed)
    with ExitStack() as stack:
        broker = Broker(folder / "kafka")
        stack.callback(broker.stop)
        broker.start()
        settings = Settings(
            kafka=KafkaSettings(bootstrap_servers=broker.address, partitions=2),
            processor=ProcessorSettings(checkpoint_seconds=5),
        )
        settings = stack.enter_context(with_clickhouse(settings, folder))
        migrate(settings.clickhouse)
        pipeline = stack.enter_context(running(settings, folder / "logs", seed=seed, shape=SHAPE))
        pipeline.start("produce", *WORKERS, *WORKERS)
        pipeline.assert_converges()
        ts_start = time.time_ns()

        def take_sample(first, last):
            feed, table = sampling.choice(list(pipeline.settings.feeds.items()))
            symbol, ts = sampling.choice(table["symbols"]), sampling.randint(first, last)
            is_live, violations = checks.sample(pipeline.db, pipeline.venues, feed, table["type"], symbol, ts)
            totals.samples += 1
            totals.live_samples += is_live
            totals.violations += violations
            return is_live

        faults, live_at = Faults(pipeline, broker, rng), time.monotonic()
        for number in range(1, count + 1):
            say(f"{time.strftime('%T')} {number:>4}  {faults.inject()}")
            until = time.monotonic() + rng.expovariate(1 / _MEAN_PAUSE_SECONDS)
            while True:
                faults.mend()
                pipeline.stages.require_running()
                now = time.time_ns()
                if take_sample(now - 3 * SECOND, now):  # where the sinks are at work
                    live_at = time.monotonic()
                assert time.monotonic() - live_at < _STALL_SECONDS, (
                    "no book is live: the pipeline has stalled"
                )
                if time.monotonic() > until:
                    break
                time.sleep(0.5)
        faults.mend(everything=True)
        totals.faults = faults.counts

        say("Waiting for every book to be live and right, then checking all that was published and stored")
        pipeline.assert_converges()
        pipeline.venues.pause()
        ts_end = time.time_ns()
        totals.violations += checks.of_finished_run(pipeline)
        for _ in range(min(_FINAL_SAMPLES, 5 * count)):
            take_sample(ts_start, ts_end)
        totals.messages = sum(1 for topic in topics.OUTPUTS for _ in pipeline.messages(topic))
        ((totals.live_tops,),) = pipeline.rows("SELECT countIf(status = 'live') FROM top_of_book")
    return totals
