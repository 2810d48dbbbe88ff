"""A chaos run of two merged feeds, one with `confirm`. Each leg has a producer, and one is always healthy."""

import signal
import time
from collections import Counter
from contextlib import ExitStack
from random import Random

from depthline.demo import audit
from depthline.records import times
from depthline.records.times import SECOND
from tests.chaos import checks, hostile, trades
from tests.chaos.faults import WORKERS, Faults
from tests.chaos.run import SHAPE, Totals, collect_fills, servers
from tests.support.pipelines import running

FEEDS = {"merged": {}, "confirmed": {"confirm": True}}
LEGS = ("hydromancer", "quicknode")

_RECOVERED = """
SELECT count()
FROM (SELECT * FROM {table:Identifier} WHERE leg = {leg:String} ORDER BY ts_recv DESC LIMIT 1 BY feed, symbol)
WHERE status = 'live' AND feed IN (
    SELECT feed FROM leg_arrivals WHERE leg = {leg:String} AND toUnixTimestamp64Nano(ts_recv) > {since:Int64})
"""
_LEG_OUTAGES = """
SELECT feed, symbol, reason FROM leg_status WHERE leg = {leg:String} AND status != 'live'
    AND toUnixTimestamp64Nano(ts_recv) BETWEEN {start:Int64} AND {end:Int64}
"""
_COVERAGE = """
SELECT live_share, gaps FROM coverage(feed = {feed:String}, symbol = {symbol:String},
    start = fromUnixTimestamp64Nano({start:Int64}, 'UTC'), end = fromUnixTimestamp64Nano({end:Int64}, 'UTC'))
"""
_SPANS = """
SELECT feed, symbol, toUnixTimestamp64Nano(ts_start), toUnixTimestamp64Nano(ts_end)
FROM disagreements WHERE ts_start IS NOT NULL
"""


class LegFaults:
    """One at a time. Each is a generator, which acts, yields the seconds to wait, and goes on."""

    def __init__(self, pipeline, rng):
        self._pipeline, self._rng, self._steps, self._due = pipeline, rng, None, 0
        self._producers = {leg: pipeline.stages.start("produce", "--leg", leg) for leg in LEGS}
        either = (self.kill_its_producer, self.freeze_its_producer, self.cut_connections, self.frozen_source)
        self._uses = Counter(
            dict.fromkeys([(self.silent_drop, "quicknode"), (self.altered_size, "quicknode")], 0)
        )
        self._uses.update({(fault, leg): 0 for fault in (*either, self.muted_book) for leg in LEGS})
        self._uses.update({(fault, "hydromancer"): 0 for fault in (self.dropped_frame, self.new_epoch)})
        self._uses.update({(fault, leg): 0 for fault in hostile.OF_FILLS for leg in LEGS})
        self.first = [(self.kill_its_producer, leg) for leg in LEGS]
        self.first += [(self.altered_size, "quicknode"), (hostile.cut_fills, "hydromancer")]
        self.fills_faults = []  # the leg, a start and an end

    @property
    def is_idle(self):
        """Whether every leg is healthy. Calling it moves the present fault on."""
        if self._steps and time.monotonic() >= self._due:
            if (seconds := next(self._steps, None)) is None:
                self._steps = None
            else:
                self._due = time.monotonic() + seconds
        return not self._steps

    def inject(self):
        least = min(self._uses.values())
        choices = [choice for choice, uses in self._uses.items() if uses == least]
        fault, leg = choice = self.first.pop(0) if self.first else self._rng.choice(choices)
        self._uses[choice] += 1
        self._steps, self._due = self._until_recovered(fault, leg), 0
        return f"{leg}: {fault.__name__.replace('_', ' ')}"

    def _until_recovered(self, fault, leg):
        venue = getattr(self._pipeline.venues, leg)
        if fault in hostile.OF_FILLS:
            ts_start = time.time_ns()
            yield from fault(venue, self._rng.choice(SHAPE.names), 0, self._rng)
            yield from self._until_collecting(leg)
            self.fills_faults.append((leg, ts_start, time.time_ns()))
            # An outage is dated from the leg's last record, so the next fault's could fall in that window.
            yield from self._until_collecting(leg)
            return
        yield from fault(venue)
        since = nudged = time.time_ns()
        while not is_live(self._pipeline, "leg_status", leg, since + SECOND):
            assert time.time_ns() - since < 180 * SECOND, f"leg {leg} did not recover"
            if time.time_ns() - nudged > 10 * SECOND:  # a new connection ends a book's quarantine
                venue.disconnect()
                since = nudged = time.time_ns()
            yield 0.3
        yield from self._until_collecting(leg)

    def _until_collecting(self, leg):
        since = time.time_ns()
        while not is_live(self._pipeline, "trade_status", leg, since + SECOND):
            assert time.time_ns() - since < 180 * SECOND, f"the fills of leg {leg} did not recover"
            yield 0.3

    def kill_its_producer(self, venue):
        self._pipeline.kill(self._producers[venue.name])
        yield self._rng.uniform(0, 3)
        self._producers[venue.name] = self._pipeline.stages.start("produce", "--leg", venue.name)

    def freeze_its_producer(self, venue):
        self._producers[venue.name].process.send_signal(signal.SIGSTOP)
        yield self._rng.uniform(2, 9)
        self._producers[venue.name].process.send_signal(signal.SIGCONT)

    def cut_connections(self, venue):
        venue.disconnect()
        yield 1

    def frozen_source(self, venue):
        venue.freeze()
        yield self._rng.uniform(2, 9)
        venue.thaw()
        yield 1
        venue.disconnect()

    def muted_book(self, venue):
        venue.mute(self._rng.choice(SHAPE.names))
        yield from self._until_seen(venue)

    def silent_drop(self, venue):
        venue.drop_next_diffs(self._rng.choice(SHAPE.names))
        yield from self._until_seen(venue)

    def altered_size(self, venue):
        venue.alter_next_size(self._rng.choice(SHAPE.names))
        yield from self._until_seen(venue)

    def dropped_frame(self, venue):
        venue.drop_next_frame()
        yield 2

    def new_epoch(self, venue):
        venue.restart_epoch()
        yield 1

    def _until_seen(self, venue):
        """The connection ends afterwards, in case the fault has changed no level."""
        yield 4
        venue.disconnect()


def is_live(pipeline, table, leg, since=0):
    """Whether a table of statuses has a leg live for every book, and has been loaded up to `since`."""
    return pipeline.rows(_RECOVERED, table=table, leg=leg, since=since) == [(len(FEEDS) * len(SHAPE.names),)]


def run(seed, count, folder, say=print, mean_pause_seconds=2):
    """Whenever every leg is healthy, the next fault is a leg's. Kafka is spared, as all legs need it.

    The faults go on past `count` until each producer has been killed, a size altered and fills cut.
    """
    totals, rng = Totals(), Random(seed)
    with ExitStack() as stack:
        settings, broker = stack.enter_context(servers(folder))
        pipeline = stack.enter_context(
            running(settings, folder / "logs", merged=FEEDS, seed=seed, shape=SHAPE)
        )
        collect_fills(pipeline)
        pipeline.start(*WORKERS, *WORKERS)
        legs, stages = LegFaults(pipeline, rng), Faults(pipeline, broker, rng)
        pipeline.until(
            lambda: all(
                is_live(pipeline, table, leg) for table in ("leg_status", "trade_status") for leg in LEGS
            )
        )
        ts_start = time.time_ns()

        def is_idle():
            stages.mend()
            return legs.is_idle

        while (number := totals.faults.total() + stages.counts.total() + 1) <= count or legs.first:
            if is_idle():
                totals.faults[fault := legs.inject()] += 1
            else:
                fault = stages.inject_into_workers()
            say(f"{time.strftime('%T')} {number:>4}  {fault}")
            until = time.monotonic() + 2 * mean_pause_seconds + rng.expovariate(1 / mean_pause_seconds)
            pipeline.until(lambda until=until: is_idle() or time.monotonic() > until)
        stages.mend(everything=True)
        pipeline.until(is_idle, timeout=200)
        totals.faults += stages.counts

        say("Waiting for every book to be right, then checking all that was published and stored")
        totals.violations += pipeline.pause_until_right()
        ts_end = time.time_ns()
        outputs = checks.finish(pipeline)
        totals.violations += [
            *gaps(pipeline, ts_start, ts_end),
            *disturbed_legs(pipeline, legs.fills_faults),
            # One leg is always healthy, so every trade is due.
            *trades.of_run(pipeline, outputs, totals, due_spans=lambda *_: [(ts_start, ts_end)]),
            *checks.of_delivery(pipeline, outputs),
        ]
        totals.live_tops, wrong = unrecorded_wrong_tops(pipeline)
        totals.violations += wrong
        totals.count_messages(outputs)
        totals.overruled = dict(pipeline.rows("SELECT feed, count() FROM disagreements GROUP BY feed"))
    return totals


def gaps(pipeline, start, end):
    for feed, table in pipeline.settings.feeds.items():
        for symbol in table["symbols"]:
            ((share, count),) = pipeline.rows(_COVERAGE, feed=feed, symbol=symbol, start=start, end=end)
            if share != 1:
                yield f"{feed} {symbol}: coverage {share} from {times.format_iso(start)}, with {count} gaps"


def disturbed_legs(pipeline, fills_faults):
    for leg, start, end in fills_faults:
        for feed, symbol, reason in pipeline.rows(_LEG_OUTAGES, leg=leg, start=start, end=end):
            yield f"{feed} {symbol}: {leg} lost it with its fills after {times.format_iso(start)}: {reason}"


def unrecorded_wrong_tops(pipeline):
    """Without `confirm`, a top may be wrong within a span of `disagreements`. With it, none may be."""
    feeds = pipeline.settings.feeds
    spans = [span for span in pipeline.rows(_SPANS) if not feeds[span[0]].get("confirm")]

    def is_recorded(feed, symbol, ts):
        return any((feed, symbol) == span[:2] and span[2] <= ts < span[3] for span in spans)

    return audit.wrong_tops(pipeline.db, pipeline.venues, feeds, skip=is_recorded)
