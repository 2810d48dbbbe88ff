"""How a stage's memory is collected, and given back to the system."""

import ctypes
import gc
import platform

from depthline.config.limits import MIB

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h


def tune_processor() -> None:
    """Call once, before there are books."""
    # Each message is a new tuple, so with the defaults the collector would run several times a frame.
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
    _return_large_buffers()


def tune_sink() -> None:
    """Call once, before any thread starts."""
    # Batches pass through many threads, and glibc would keep up to eight heaps a core, each at its peak.
    _mallopt(_M_ARENA_MAX, 1)
    _return_large_buffers()


def _return_large_buffers() -> None:
    """With its adaptive thresholds, glibc would keep the memory of freed checkpoints and batches."""
    _mallopt(_M_MMAP_THRESHOLD, 4 * MIB)  # above a fetch or a Kafka request, whose buffers are reused
    _mallopt(_M_TRIM_THRESHOLD, 8 * MIB)


def _mallopt(option: int, value: int) -> None:
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(option, value)
