"""`depthline import` of a node's files, beside the sink storing the same rows from Kafka."""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from clickhouse_connect.driver import Client

from depthline.kafka.framing import Framing
from depthline.local.batch import Batch
from depthline.local.imports import runs
from depthline.local.imports.summary import Summary
from depthline.producers.importers import registry
from depthline.producers.importers.base import Request
from depthline.producers.importers.files import find
from depthline.query import database
from depthline.runtime.console import spinner
from depthline.simulator import ALL_OF_HYPERLIQUID, Market, node_files
from depthline.sinks.migrations import migrate
from tests.support.commands import write_config

from . import loads, storage
from .figures import Figure
from .raw_stream import FEED
from .rig import Machine, Rig, resident_bytes
from .runs import interleave, ratios

RUNS = 3
BLOCKS = 5000
"""2.2 million diffs. A tenth of them already fills several batches."""


def measure(machine: Machine) -> Iterator[Figure]:
    small, large = _files(BLOCKS // 10), _files(BLOCKS)
    with machine.pipeline("quicknode-l4-book") as rig, database.connect(rig.settings.clickhouse) as client:
        config, peaks = write_config(machine.folder / "import.toml", rig.settings), []
        _publish(large, rig)

        def sink() -> float:
            rate = storage.run_sink(rig, client)
            storage.reset_sink(rig, client)
            return rate

        def load(folder: Path = large) -> float:
            rate, peak = _import(folder, config, rig, client)
            peaks.append(peak)
            return rate

        sink_rates, import_rates = interleave(RUNS, sink, load)
        load(small)
    yield Figure("import of a node's diffs", import_rates, "rows per second")
    yield Figure("that over the sink alone", ratios(import_rates, sink_rates), "times", at_least=0.5)
    note = f"{peaks[-1] / 1e6:.0f} MB for {BLOCKS // 10:,} blocks"
    growth = [peak / peaks[-1] for peak in peaks[:-1]]
    yield Figure("its peak memory at ten times the diffs", growth, "times", at_most=1.2, note=note)


def _files(blocks: int) -> Path:
    folder = loads.CACHE / f"node-{blocks}.{loads.source_digest()}"
    if not folder.exists():
        for stale in loads.CACHE.glob(f"node-{blocks}.*"):
            shutil.rmtree(stale)
        partial, market = folder.with_suffix(".partial"), Market(1, ALL_OF_HYPERLIQUID)
        with spinner(f"Generating {blocks:,} blocks of a node's files"):
            node_files.write_snapshot(partial, market)
            for _ in range(blocks):
                node_files.append(partial, market.step())
        shutil.rmtree(partial / "node_fills_by_block")
        partial.rename(folder)
    return folder


def _import(folder: Path, config: Path, rig: Rig, client: Client) -> tuple[float, int]:
    """Into an empty database, from the command's start. Returns the rows per second, and its peak bytes."""
    migrate(rig.settings.clickhouse)
    command = [sys.executable, "-m", "depthline", "import", folder, "--feed", FEED, "--config", config]
    started = time.monotonic()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    peak = 0
    while (status := process.poll()) is None:  # `ru_maxrss` would start from this process's own
        peak = max(peak, resident_bytes(process.pid))
        time.sleep(0.02)
    elapsed = time.monotonic() - started
    if status or client.command("SELECT count() FROM book_status WHERE status != 'live'"):
        raise RuntimeError("the import failed, or a book was not live")
    rate = storage.count_rows(client) / elapsed
    client.command(f"DROP DATABASE {rig.settings.clickhouse.database} SYNC")
    return rate, peak


def _publish(folder: Path, rig: Rig) -> None:
    """Puts what the import would store on the output topics."""

    class Topics:
        def put(self, batch: Batch, _: object) -> None:
            for topic, bodies in batch.bodies.items():
                name, header = rig.settings.kafka.topic_prefix + topic, Framing().header(topic)
                for body in bodies:
                    rig.producer.produce(name, header + body)
                rig.producer.flush()

        def wait(self) -> None:
            pass

    request = Request(FEED, None, print)
    runs.load(registry.read(find(str(folder)), request), request, Topics(), Summary(request))
