"""The hot path's rate (decoding, books and all encoding), beside libraries that do one part of the job."""

import json
from collections.abc import Iterator

from depthline.protos.orderbook_pb2 import L4BookUpdate, L4BookUpdatesUpdate

from . import loads, peers
from .figures import Figure
from .generators import StatusGenerator
from .hot_path import cpu_time, replayer
from .rig import Machine
from .runs import interleave, ratios

RUNS = 5
STATUS_EVENTS = 12_000
"""Half a minute of BTC, which is about 90 MB of JSON."""
UNIT = "events per CPU second"


def measure(machine: Machine) -> Iterator[Figure]:
    yield from _against_nautilus(machine)
    yield from _against_json()


def _against_nautilus(machine: Machine) -> Iterator[Figure]:
    load, path = loads.whole_market(), machine.folder / "events.json"
    path.write_text(json.dumps([_events([load.snapshot]), _events(load.payloads)]))
    with peers.installed("nautilus_book", machine.folder, path) as nautilus:
        ours, theirs = interleave(RUNS, replayer(load), lambda: nautilus.rate(load.events))
    note = nautilus.skipped
    yield Figure("order events, the engine's whole path", ours, UNIT)
    yield Figure("order events, NautilusTrader's book alone", theirs, UNIT, note=note)
    yield Figure("the engine over NautilusTrader", ratios(ours, theirs), "times", at_least=0.5, note=note)


def _events(payloads: list[bytes]) -> list[tuple[object, ...]]:
    messages = map(L4BookUpdatesUpdate.FromString, payloads)
    return [(d.diff_type, d.coin, d.oid, d.side, d.px, d.sz) for message in messages for d in message.diffs]


def _against_json() -> Iterator[Figure]:
    load = loads.cached(StatusGenerator, STATUS_EVENTS)
    texts = [L4BookUpdate.FromString(payload).diff.data for payload in load.payloads]
    if round(share := _rejected_share(texts), 2) != 0.95:
        raise RuntimeError(f"{share:.1%} of the statuses are rejections, not 95%")

    def parse() -> None:
        for text in texts:
            json.loads(text)

    ours, theirs = interleave(RUNS, replayer(load), lambda: load.events / cpu_time(parse))
    note = f"{share:.1%} of the statuses are rejections"
    yield Figure("StreamL4Book, the engine's whole path", ours, UNIT, note=note)
    yield Figure("StreamL4Book, json.loads alone", theirs, UNIT)
    yield Figure("the engine over json.loads", ratios(ours, theirs), "times", at_least=2)


def _rejected_share(texts: list[str]) -> float:
    statuses = [entry["status"] for text in texts for entry in json.loads(text)["order_statuses"]]
    return sum(status.endswith("Rejected") for status in statuses) / len(statuses)
