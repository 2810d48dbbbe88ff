"""How a worker's memory is collected, and given back to the system."""

import ctypes
import gc
import platform

from depthline.config.limits import MIB

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def tune() -> None:
    """Call once, before there are books."""
    # Each message is a new tuple, so with the defaults the collector would run several times a frame.
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
    # Left to adapt these, glibc comes to keep a checkpoint's freed buffers, in every thread that made one.
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 4 * MIB)  # above a fetch or a Kafka request, whose buffers are reused
        mallopt(_M_TRIM_THRESHOLD, 8 * MIB)
