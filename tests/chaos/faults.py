"""The faults of a chaos run. Each returns what it did; one that lasts is undone later, while others go on."""

import signal
import time
from collections import Counter

from depthline.kafka.clients import SESSION_TIMEOUT_SECONDS
from tests.chaos.hostile import KINDS, HostileVenues

WORKERS = ("process", "sink")
_FEWEST, _MOST = 2, 3
_REFUSED_TABLES = ("book_diffs", "order_diffs", "top_of_book", "executions", "trade_status")


class Faults:
    def __init__(self, pipeline, broker, rng):
        self._pipeline, self._stages, self._broker, self._rng = pipeline, pipeline.stages, broker, rng
        self.counts = Counter()
        self.hostile = HostileVenues(pipeline.venues, pipeline.settings.feeds, rng)
        self.disruptions = []  # what may end `live`: the venue or None for all, a start and an end
        self.producer_stops = []  # a start and an end
        self._undo = {}  # what is broken now: when to mend it, and how

    def inject(self):
        """Every second fault is one that a venue hides, if a venue is free."""
        if self.counts.total() % 2 == 0 and (episode := self.hostile.inject()):
            name = episode.fault.__name__
            self.counts[name] += 1
            symbol = episode.symbol if KINDS[episode.fault].of_one_coin else ""
            return f"{episode.venue}: {name.replace('_', ' ')} {symbol}".rstrip()
        weights = {
            self.kill_a_worker: 20,
            self.kill_the_producer: 4,
            self.freeze_a_stage: 12,
            self.add_or_remove_a_worker: 12,
            self.restart_the_broker: 3,
            self.refuse_inserts: 9,
            self.trouble_a_venue: 36,
            self.require_a_resync: 4,
        }
        return self._inject_one_of(weights)

    def inject_into_workers(self):
        """One that no producer or venue can notice."""
        faults = (self.kill_a_worker, self.freeze_a_worker, self.add_or_remove_a_worker, self.refuse_inserts)
        return self._inject_one_of(dict(zip(faults, (20, 10, 12, 9), strict=True)))

    def _inject_one_of(self, weights):
        while True:
            (fault,) = self._rng.choices(list(weights), list(weights.values()))
            if description := fault():
                self.counts[fault.__name__] += 1
                return description

    def mend(self, everything=False):
        """A hostile venue's fault always takes its time."""
        self.hostile.advance()
        for what, (due, undo) in list(self._undo.items()):
            if due <= time.monotonic() or everything:
                del self._undo[what]
                undo()

    def kill_a_worker(self):
        return self._kill(self._rng.choice(WORKERS))

    def kill_the_producer(self):
        self._note_disruption(None, time.time_ns())
        return self._kill("produce")

    def freeze_a_worker(self):
        return self.freeze_a_stage(WORKERS)

    def freeze_a_stage(self, commands=(*WORKERS, *WORKERS, "produce")):
        command = self._rng.choice(commands)
        if child := self._pick(command):
            ts_start = time.time_ns()
            child.process.send_signal(signal.SIGSTOP)

            def resume():
                child.process.send_signal(signal.SIGCONT)
                if command == "produce":
                    self.producer_stops.append((ts_start, time.time_ns()))
                    self._note_disruption(None, ts_start)

            seconds = SESSION_TIMEOUT_SECONDS + self._rng.uniform(1, 5)
            self._later(child, seconds, resume)
            return f"SIGSTOP {command} for {seconds:.0f} s"
        return None

    def add_or_remove_a_worker(self):
        command = self._rng.choice(WORKERS)
        if len(self._stages.of(command)) < _MOST:
            self._stages.start(command)
            return f"one more {command}"
        if child := self._pick(command):
            self._stages.stop(child)
            return f"SIGTERM {command}"
        return None

    def restart_the_broker(self):
        if "broker" in self._undo:
            return None
        is_clean = self._rng.random() < 0.5
        if not is_clean:
            self._broker.process.kill()
        self._broker.stop()
        self._later("broker", 0, self._broker.start)
        return f"{'SIGTERM' if is_clean else 'kill -9'} the broker"

    def refuse_inserts(self):
        """As when merges fall behind, which passes. Reads go on."""
        table = f"stored_{self._rng.choice(_REFUSED_TABLES)}"
        if table in self._undo:
            return None
        command, seconds = self._pipeline.db.command, self._rng.uniform(1, 8)
        command(f"ALTER TABLE {table} MODIFY SETTING max_parts_in_total = 1")
        self._later(table, seconds, lambda: command(f"ALTER TABLE {table} RESET SETTING max_parts_in_total"))
        return f"ClickHouse refuses {table} for {seconds:.0f} s"

    def trouble_a_venue(self):
        description = self._pipeline.venues.inject(self._rng)
        self._note_disruption(description.split()[0], time.time_ns())
        return description

    def require_a_resync(self):
        venue = self._pipeline.venues.hydromancer
        venue.require_resync()
        venue.disconnect()
        self._note_disruption(venue.name, time.time_ns())
        return "hydromancer refuses to resume its sessions"

    def _note_disruption(self, venue, ts_start):
        self.disruptions.append((venue, ts_start, time.time_ns()))

    def _kill(self, command):
        if not (child := self._pick(command)):
            return None
        self._pipeline.kill(child)
        if len(self._stages.of(command)) < (_FEWEST if command in WORKERS else 1):
            self._stages.start(command)
        return f"kill -9 {command}"

    def _pick(self, command):
        awake = [child for child in self._stages.of(command) if child not in self._undo]
        return self._rng.choice(awake) if awake else None

    def _later(self, what, seconds, undo):
        self._undo[what] = time.monotonic() + seconds, undo
