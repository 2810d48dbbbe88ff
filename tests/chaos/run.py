"""One chaos run: a broker, ClickHouse, venues and stages of its own, random faults, and then every check."""

import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from random import Random

from depthline.config.settings import KafkaSettings, ProcessorSettings, Settings
from depthline.demo import audit, trade_audit
from depthline.kafka import topics
from depthline.local.broker import Broker
from depthline.local.servers import with_clickhouse
from depthline.records.times import SECOND
from depthline.simulator import Shape
from depthline.sinks.migrations import migrate
from tests.chaos import checks, side_effects, trades, wrong_periods
from tests.chaos.faults import WORKERS, Faults
from tests.chaos.timeline import Timelines
from tests.support.pipelines import running

SHAPE = Shape(
    ("BTC", "ETH"),
    orders=600,
    diffs_per_block=14,
    blocks_per_second=5,
    jumps_per_block=0.01,
    takers_per_diff=0.04,
)
_CHECKED = {"quiet_check_seconds": 10, "audit_seconds": 10}
FEEDS = dict.fromkeys(
    ("hydromancer", "l4-updates", "l4-book", "sodex", "layerakira", "hyperliquid"), _CHECKED
) | {"l4-book": _CHECKED | {"statuses": True}}
_FINAL_SAMPLES = 300
_STALL_SECONDS = 180


@dataclass
class Totals:
    faults: Counter = field(default_factory=Counter)
    samples: int = 0
    live_samples: int = 0
    messages: int = 0
    live_tops: int = 0
    fills: Counter = field(default_factory=Counter)  # trades, executions and liquidations, by topic
    due_trades: Counter = field(default_factory=Counter)  # by feed
    topics: set = field(default_factory=set)  # those with messages
    violations: list = field(default_factory=list)
    longest_wrong: dict = field(default_factory=dict)
    overruled: dict = field(default_factory=dict)  # by merged feed

    def count_messages(self, outputs):
        self.messages = sum(len(bodies) for (topic, _), bodies in outputs.items() if topic in topics.OUTPUTS)
        self.topics = {topic for (topic, _), bodies in outputs.items() if bodies}

    def wrong_table(self):
        rows = [
            f"{kind.replace('_', ' '):<24}{feed:<13}{seconds:>6.1f} s{bound:>5g} s"
            for (feed, kind), (seconds, bound) in self.longest_wrong.items()
        ]
        return "\n".join([f"{'Live and wrong':<37}{'longest':>8}{'bound':>7}", *sorted(rows)])

    def __str__(self):
        counts = [f"{self.faults.total()} faults, {self.messages:,} messages, {self.live_tops:,} live tops"]
        counts += [f"{self.live_samples:,} live books in {self.samples:,} samples"] if self.samples else []
        counts += [f"{count:,} {topic}" for topic, count in self.fills.items()]
        counts += [f"{count} disagreements in {feed}" for feed, count in self.overruled.items()]
        return f"{', '.join(counts)}: {len(self.violations)} violations"


@contextmanager
def servers(folder):
    """Yields the settings for a broker and a ClickHouse of the run's own, and the broker."""
    broker = Broker(folder / "kafka")
    try:
        broker.start()
        settings = Settings(
            kafka=KafkaSettings(bootstrap_servers=broker.address, partitions=2),
            processor=ProcessorSettings(checkpoint_seconds=5),
        )
        with with_clickhouse(settings, folder) as settings:
            migrate(settings.clickhouse)
            yield settings, broker
    finally:
        broker.stop()


def collect_fills(pipeline):
    """Call it before a producer starts."""
    feeds = pipeline.settings.feeds
    feeds.update({name: trade_audit.with_fills(table) for name, table in feeds.items()})


def run(seed, count, folder, say=print, every_kind=False, mean_pause_seconds=4):
    """The seed fixes the market and the random choices. When each fault lands is up to the machine.

    With `every_kind`, the faults go on past `count` until each kind that a venue can hide has been tried.
    """
    totals, rng, sampling = Totals(), Random(seed), Random(-seed)
    with ExitStack() as stack:
        settings, broker = stack.enter_context(servers(folder))
        pipeline = stack.enter_context(running(settings, folder / "logs", FEEDS, seed=seed, shape=SHAPE))
        collect_fills(pipeline)
        venues = pipeline.venues
        venues.quicknode.double_tails, venues.quicknode.diff_shape = True, "modified"
        venues.hydromancer.ends_replay_with_has_more = seed % 2 == 1
        pipeline.start("produce", *WORKERS, *WORKERS)
        pipeline.assert_converges()
        ts_start, wrong_samples = time.time_ns(), []

        def take_sample(first, last):
            feed, table = sampling.choice(list(pipeline.settings.feeds.items()))
            symbol, ts = sampling.choice(table["symbols"]), sampling.randint(first, last)
            is_live, violations = checks.sample(pipeline.db, venues, feed, table["type"], symbol, ts)
            totals.samples += 1
            totals.live_samples += is_live
            wrong_samples.extend(((feed, symbol, ts_recv), text) for ts_recv, text in violations)
            return is_live

        faults, live_at = Faults(pipeline, broker, rng), time.monotonic()
        while faults.counts.total() < count or (every_kind and not faults.hostile.has_tried_every_kind):
            say(f"{time.strftime('%T')} {faults.counts.total() + 1:>4}  {faults.inject()}")
            until = time.monotonic() + rng.expovariate(1 / mean_pause_seconds)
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
        pipeline.until(lambda: faults.mend() or faults.hostile.is_idle)
        totals.faults = faults.counts

        say("Waiting for every book to be live and right, then checking all that was published and stored")
        for venue in venues.all:  # a new connection ends a book's quarantine
            venue.disconnect()
        totals.violations += pipeline.pause_until_right()
        ts_end = time.time_ns()
        timelines = _check_outputs(pipeline, faults, totals)
        for _ in range(min(_FINAL_SAMPLES, 5 * count)):
            take_sample(ts_start, ts_end)
        totals.violations += [text for at, text in wrong_samples if not timelines.differs_at(*at)]
        ((totals.live_tops,),) = pipeline.rows("SELECT countIf(status = 'live') FROM top_of_book")
    return totals


def _check_outputs(pipeline, faults, totals):
    outputs, episodes = checks.finish(pipeline), faults.hostile.episodes
    totals.count_messages(outputs)
    venues, feeds = pipeline.venues, pipeline.settings.feeds
    venue_of = {feed: venues.by_feed_type[table["type"]].name for feed, table in feeds.items()}
    timelines, unanswered = (
        Timelines(venues, feeds, outputs),
        wrong_periods.unanswered_audits(pipeline, outputs),
    )
    totals.longest_wrong, too_long = wrong_periods.measure(
        timelines, feeds, venue_of, episodes, faults.producer_stops, unanswered
    )
    totals.violations += [
        *too_long,
        # Where a whole book differs, its period has just been held to a bound.
        *audit.wrong_tops(pipeline.db, venues, feeds, skip=timelines.differs_at)[1],
        *side_effects.starved_books(timelines, venue_of, episodes, faults.disruptions),
        *side_effects.disturbed_books(timelines, venue_of, episodes, faults.disruptions),
        *trades.of_run(pipeline, outputs, totals, episodes=episodes),
        *checks.of_delivery(pipeline, outputs),
    ]
    return timelines
