"""A worker's output through the running sink: its rate, and the bytes that each row takes on disk."""

import time
from collections.abc import Iterator

from clickhouse_connect.driver import Client
from msgspec.structs import replace

from depthline.kafka import clients, topics
from depthline.local import replay
from depthline.local.backlog import Backlog
from depthline.local.captures import Captures
from depthline.query import database
from depthline.sinks.consumer import group_id
from depthline.sinks.migrations import migrate

from . import loads
from .figures import Figure
from .loads import Load
from .raw_stream import RawStream
from .rig import Machine, Rig

RUNS = 3
REPLAYS = 3
"""Enough output that the sink's start and its last flush are a small part of a run."""

_LOADED = ("book_diffs", "order_diffs", "top_of_book")


def measure(machine: Machine) -> Iterator[Figure]:
    load = loads.whole_market()
    stream = RawStream(load.type, load.frame_ns)
    with machine.pipeline(load.type) as rig, database.connect(rig.settings.clickhouse) as client:
        # Disk comes first, since rows that are repeated would compress too well.
        _process(rig, stream, load, replays=1)
        run_sink(rig, client)
        yield from _disk(client, "simulated market", has_targets=True)
        _process(rig, stream, load, replays=REPLAYS - 1)
        rates = []
        for _ in range(RUNS):
            reset_sink(rig, client)
            rates.append(run_sink(rig, client))
    yield Figure("sink into ClickHouse", rates, "rows per second", at_least=400_000)

    for number, path in enumerate(machine.captures):
        settings = replace(machine.settings.clickhouse, database=f"capture_{number}")
        migrate(settings)
        with database.connect(settings) as client:
            replay.load(Captures([path]), client)
            yield from _disk(client, path.name.partition(".")[0], has_targets=False)


def _process(rig: Rig, stream: RawStream, load: Load, replays: int) -> None:
    worker = rig.start("process")
    for _ in range(replays):
        rig.process(stream.connect(load.snapshot) + stream.frames(load.payloads))
        rig.require_live(load.books)
    rig.stages.stop(worker)


def run_sink(rig: Rig, client: Client) -> float:
    """Load the topics from their start into an empty database. Returns the rows per second."""
    migrate(rig.settings.clickhouse)
    sink, backlog = rig.start("sink"), Backlog(rig.settings)
    started = time.monotonic()
    rig.until(backlog.is_loaded)
    elapsed = time.monotonic() - started
    rig.stages.stop(sink)
    return count_rows(client) / elapsed


def count_rows(client: Client) -> int:
    return sum(client.command(f"SELECT count() FROM {view}") for view in _LOADED)


def reset_sink(rig: Rig, client: Client) -> None:
    admin, group = clients.admin(rig.settings.kafka), group_id(rig.settings)
    admin.delete_consumer_groups([group])[group].result()
    rig.cluster.delete([topics.OWNER])
    client.command(f"DROP DATABASE {rig.settings.clickhouse.database} SYNC")


def _disk(client: Client, what: str, *, has_targets: bool) -> Iterator[Figure]:
    for noun, view, target in (("level", "book_diffs", 8), ("order", "order_diffs", 25)):
        client.command(f"OPTIMIZE TABLE stored_{view} FINAL")
        size = client.command(
            "SELECT sum(bytes_on_disk) FROM system.parts WHERE active AND database = currentDatabase() "
            f"AND table = 'stored_{view}'"
        )
        if rows := client.command(f"SELECT count() FROM {view}"):
            yield Figure(
                f"disk per {noun} row, {what}", [size / rows], "B", at_most=target if has_targets else None
            )
