import multiprocessing
import platform
from concurrent.futures import ProcessPoolExecutor

import psutil
import pytest

from depthline.config.limits import MIB
from depthline.processors.worker import memory


def kept_after_checkpoints():
    memory.tune()
    before = psutil.Process().memory_info().rss
    for _ in range(3):
        checkpoint = b"x" * (24 * MIB)
        del checkpoint
    return psutil.Process().memory_info().rss - before


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's allocator is tuned")
def test_a_checkpoints_buffer_goes_back_to_the_system():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh_process:
        assert fresh_process.submit(kept_after_checkpoints).result() < 4 * MIB
