"""Frames that are generated once and cached on disk, since the simulator is slower than the pipeline."""

import hashlib
import pickle
from dataclasses import dataclass, replace
from pathlib import Path

from depthline import simulator
from depthline.runtime.console import spinner

from . import generators
from .generators import Frame, FrameGenerator, OrderGenerator

CACHE = Path(__file__).parents[1] / "build" / "bench"
MARKET_EVENTS = 1_100_000
"""Over four times the resting orders, so that the load holds each book's periodic snapshot."""


@dataclass(frozen=True)
class Load:
    type: str
    frame_ns: int
    snapshot: bytes
    frames: list[Frame]
    # The simulated market's own counts, when it had generated the last frame.
    books: int
    levels: int
    orders: int

    @property
    def events(self) -> int:
        return sum(frame.events for frame in self.frames)

    @property
    def payloads(self) -> list[bytes]:
        return [frame.payload for frame in self.frames]

    def split(self, parts: int) -> list["Load"]:
        """Consecutive stretches with equal numbers of frames. Only the first follows the snapshot."""
        size = len(self.frames) // parts
        return [replace(self, frames=self.frames[n * size : (n + 1) * size]) for n in range(parts)]


def whole_market(**shape: int) -> Load:
    """The order load that the parts share."""
    return cached(OrderGenerator, MARKET_EVENTS, **shape)


def cached(generator: type[FrameGenerator], events: int, **shape: int) -> Load:
    """At least `events` of `generator(**shape)`. A change to the generating code invalidates the cache."""
    name = "-".join([generator.__name__, str(events), *(f"{key}={value}" for key, value in shape.items())])
    path = CACHE / f"{name}.{source_digest()}.pickle"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        for stale in CACHE.glob(f"{name}.*"):
            stale.unlink()
        partial = path.with_suffix(".partial")
        with spinner(f"Generating {name}"):
            partial.write_bytes(pickle.dumps(_generate(generator(**shape), events)))
        partial.rename(path)
    return pickle.loads(path.read_bytes())


def _generate(generator: FrameGenerator, events: int) -> Load:
    snapshot, frames = generator.snapshot(), []
    for frame in generator.frames():
        frames.append(frame)
        if (events := events - frame.events) <= 0:
            break
    books = generator.market.books.values()
    levels = [level for book in books for side in book.levels() for level in side]
    orders = sum(count for _, _, count in levels)
    return Load(generator.type, generator.frame_ns, snapshot, frames, len(books), len(levels), orders)


def source_digest() -> str:
    sources = [
        *sorted(Path(simulator.__file__).parent.glob("*.py")),
        Path(generators.__file__),
        Path(__file__),
    ]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]
