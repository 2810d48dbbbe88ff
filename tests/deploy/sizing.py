"""Measures each of the trial's pods, on Linux: python -m tests.deploy.sizing [SIMULATOR OPTIONS]"""

import re
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from depthline.config.settings import Settings
from depthline.local.servers import with_clickhouse
from tests.support.waiting import until

from .chart import container
from .node import Node

SECONDS = 60
DROPPED_FEEDS = dict.fromkeys(("l4-book", "sodex", "hyperliquid"))


def cpu_seconds(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def peak_mib(process):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1024


def measure(node, market):
    container(node.release.pods["simulator"])["args"] += market
    node.broker.start()
    assert node.run("migrate") == 0, node.log("migrate")
    for name in ("simulator", *node.servers):
        node.start(name)
        node.await_probe("readinessProbe", name)
    until(lambda: node.run("test-books") == 0, timeout=300, interval=5)
    running = {name: node.processes[name] for name in ("simulator", *node.servers)}
    before = {name: cpu_seconds(process) for name, process in running.items()}
    time.sleep(SECONDS)
    for name, process in running.items():
        cores = (cpu_seconds(process) - before[name]) / SECONDS
        print(f"{name:24} {cores:5.2f} cores {peak_mib(process):6.0f} MiB at the peak")


if __name__ == "__main__":
    with (
        TemporaryDirectory() as folder,
        with_clickhouse(Settings(), Path(folder, "data")) as local,
        Node(Path(folder), local.clickhouse, {"feeds": DROPPED_FEEDS}) as node,
    ):
        measure(node, sys.argv[1:])
