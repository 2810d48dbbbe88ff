"""How long the largest single steps hold up the hot path."""

from collections.abc import Iterator

from depthline.kafka.clients import SESSION_TIMEOUT_SECONDS

from .figures import Figure
from .generators import OrderGenerator
from .hot_path import HotPath, cpu_time
from .raw_stream import RawStream
from .rig import Machine

RUNS = 5


def measure(_: Machine) -> Iterator[Figure]:
    generator = OrderGenerator()
    stream = RawStream(generator.type, generator.frame_ns)
    opening = stream.connect(generator.snapshot())
    generator.market.step()  # the vendor sends a snapshot in place of a block
    replacement = stream.frames([generator.snapshot()])

    first, replacing, checkpoints = [], [], []
    for _run in range(RUNS):
        path = HotPath()
        first.append(cpu_time(path.run, opening))
        replacing.append(cpu_time(path.run, replacement))
        checkpoints.append(cpu_time(path.checkpoint))
    yield Figure("pause for a whole-market snapshot", first, "s", at_most=0.5)
    yield Figure("pause for one that replaces live books", replacing, "s", at_most=0.5)
    yield Figure("pause for a checkpoint", checkpoints, "s", at_most=SESSION_TIMEOUT_SECONDS / 2)
