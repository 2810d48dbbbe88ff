"""Order-level frames through the running worker, and its output through the running sink."""

import json
import time
from collections.abc import Iterator

from clickhouse_connect.driver import Client
from msgspec.structs import replace

from depthline.kafka import clients
from depthline.local import replay
from depthline.local.backlog import Backlog
from depthline.local.captures import Captures
from depthline.protos.orderbook_pb2 import L4BookUpdatesUpdate
from depthline.query import database
from depthline.records.record import Record
from depthline.sinks.migrations import migrate
from depthline.sinks.subscription import group_id

from . import peers
from .figures import Figure
from .loads import Connection, OrderFlow
from .rig import Machine, Rig, cpu_seconds

RUNS = 4
EVENTS = 1_000_000
"""Four times the resting orders, so that a run holds its share of periodic snapshots."""

_LOADED = ("book_diffs", "order_diffs", "top_of_book")


def measure(machine: Machine) -> Iterator[Figure]:
    connection = Connection(OrderFlow())
    opening, runs = connection.opening(), [connection.records(EVENTS) for _ in range(RUNS)]
    with machine.pipeline(OrderFlow.type) as rig:
        worker = rig.start("process")
        rig.publish(opening)
        rig.wait_until_processed()
        rates = []
        for records, events in runs:
            before = cpu_seconds(worker)
            rig.publish(records)
            rig.wait_until_processed()
            rates.append(events / (cpu_seconds(worker) - before))
        rig.require_live(worker)
        rig.stages.stop(worker)
        yield Figure("order events through the worker", rates, "per CPU second", at_least=150_000)
        yield from _sink(rig)
    yield Figure("protobuf parse alone", [_parse(*run) for run in runs], "events per CPU second")
    yield _nautilus(machine, opening[1:], runs[0][0])
    for path in machine.captures:
        settings = replace(machine.settings.clickhouse, database=f"capture_{machine.captures.index(path)}")
        migrate(settings)
        with database.connect(settings) as client:
            replay.load(Captures([path]), client)
            yield from _disk(client, path.name.partition(".")[0], has_targets=False)


def _sink(rig: Rig) -> Iterator[Figure]:
    """Each run reads the same topics from their start into an empty database."""
    rates, rows = [], 0
    admin = clients.admin(rig.settings.kafka)
    with database.connect(rig.settings.clickhouse) as client:
        for run in range(3):
            if run:
                admin.delete_consumer_groups([group_id(rig.settings)])[group_id(rig.settings)].result()
                client.command(f"DROP DATABASE {rig.settings.clickhouse.database} SYNC")
            migrate(rig.settings.clickhouse)
            sink, backlog = rig.start("sink"), Backlog(rig.settings)
            started = time.monotonic()
            rig.until(backlog.is_loaded, interval=0.5)
            elapsed = time.monotonic() - started
            rig.stages.stop(sink)
            rows = rows or sum(client.command(f"SELECT count() FROM {view}") for view in _LOADED)
            rates.append(rows / elapsed)
        yield Figure("sink into the engine", rates, "rows per second", at_least=400_000)
        yield from _disk(client, "simulated market", has_targets=True)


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


def _parse(records: list[Record], events: int) -> float:
    """With every field read, since the library makes Python objects only then."""
    started = time.process_time()
    for record in records:
        for diff in L4BookUpdatesUpdate.FromString(record.payload).diffs:
            _ = diff.diff_type, diff.coin, diff.oid, diff.user, diff.side, diff.px, diff.sz
    return events / (time.process_time() - started)


def _nautilus(machine: Machine, snapshot: list[Record], frames: list[Record]) -> Figure:
    def events(records: list[Record]) -> list[tuple[object, ...]]:
        messages = (L4BookUpdatesUpdate.FromString(record.payload) for record in records)
        return [
            (d.diff_type, d.coin, d.oid, d.side, d.px, d.sz) for message in messages for d in message.diffs
        ]

    name, unit, third = "NautilusTrader's book alone", "events per CPU second", len(frames) // 3
    path = machine.folder / "events.json"
    path.write_text(json.dumps([events(snapshot), *(events(frames[n * third :][:third]) for n in range(3))]))
    try:
        return Figure(name, peers.run("nautilus_book", machine.folder, path)["rates"], unit)
    except peers.Skipped as reason:
        return Figure(name, [], unit, note=str(reason))
