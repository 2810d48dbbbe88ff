"""One real Apache Kafka node in KRaft mode, on loopback."""

import base64
import signal
import socket
import subprocess
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from depthline.runtime.errors import DepthlineError

from . import java, lease
from .processes import describe_exit, dying_with_parent, free_ports, stop

_JVM_OPTIONS = [
    "-Xmx1g",
    # On a few cores shared with the stages, the optimizing compiler costs more CPU than it saves.
    "-XX:TieredStopAtLevel=1",
    "-XX:+UseSerialGC",
    "-XX:-UsePerfData",  # its mapped file can hold up a collection while the disk is busy
    "-XX:+ExitOnOutOfMemoryError",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
]
_START_TIMEOUT_SECONDS = 120
_CONFIG_FILE = "server.properties"
_RETENTION_BYTES = 2 << 30


class Broker:
    """Keeps its ports across restarts. `properties` may be changed before `start`."""

    def __init__(self, folder: Path, port: int = 0) -> None:
        self._folder = folder.resolve()
        self.process: subprocess.Popen[bytes] | None = None
        spare = [number for number in free_ports(2) if number != port]
        self._port, controller = port or spare[0], spare[-1]
        self.address = f"127.0.0.1:{self._port}"
        self.properties: dict[str, object] = {
            "node.id": 1,
            "process.roles": "broker,controller",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://127.0.0.1:{controller}",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": f"1@127.0.0.1:{controller}",
            "log.dirs": "data",  # relative, since a comma or a non-Latin letter in a path would be misread
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 8 << 20,
            "log.retention.bytes": _retention_bytes(self._folder),
            "log.segment.bytes": 128 << 20,  # retention deletes whole segments
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
            # After a crash, the node may not register again until its old session has run out.
            "broker.session.timeout.ms": 4000,
            "broker.heartbeat.interval.ms": 500,
        }

    def start(self, format_options: Sequence[str] = ()) -> None:
        """Format the storage if it is new, and block until clients can connect. Raises DepthlineError."""
        self._folder.mkdir(parents=True, exist_ok=True)
        config = self._folder / _CONFIG_FILE
        config.write_text("".join(f"{key}={value}\n" for key, value in self.properties.items()))
        if not (self._folder / "data" / "meta.properties").exists():
            cluster = base64.urlsafe_b64encode(b"\x10" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
            if self._spawn_java(
                "kafka.tools.StorageTool", "format", "-t", cluster, "-c", config, *format_options
            ).wait():
                raise self._failure("could not format its storage")
        if self._is_listening():
            raise DepthlineError(f"another program is listening on Kafka's address, {self.address}")
        self.process = self._spawn_java("kafka.Kafka", config)
        deadline = time.monotonic() + _START_TIMEOUT_SECONDS
        while not self._is_listening():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise self._failure("did not start")
            time.sleep(0.05)

    def stop(self) -> None:
        if self.process:
            stop([self.process])

    def require_running(self) -> None:
        """Raise DepthlineError if it has exited."""
        if self.process and (status := self.process.poll()) is not None:
            raise self._failure(describe_exit(status))

    def _spawn_java(self, *arguments: object) -> "subprocess.Popen[bytes]":
        program, *class_path = java.command()
        command = [program, *_JVM_OPTIONS, *class_path, *map(str, arguments)]
        with (self._folder / "broker.log").open("ab") as log:
            return subprocess.Popen(
                dying_with_parent(command), stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=self._folder
            )

    def _is_listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0

    def _failure(self, what: str) -> DepthlineError:
        return DepthlineError(f"Kafka {what}; its log is {self._folder / 'broker.log'}")


def _retention_bytes(folder: Path) -> int:
    """A partition's default limit. A folder that was made without one gets none, or it would lose data."""
    config = folder / _CONFIG_FILE
    is_limited = not config.exists() or f"log.retention.bytes={_RETENTION_BYTES}" in config.read_text()
    return _RETENTION_BYTES if is_limited else -1


@contextmanager
def _serve(folder: Path) -> Iterator[lease.Endpoint]:
    promised = lease.promised_endpoint(folder).get("bootstrap_servers", ":0")
    broker = Broker(folder, int(promised.rpartition(":")[2]))
    try:
        broker.start()
        # The supervisor ends with its broker, which is how users learn of its death.
        signal.signal(signal.SIGCHLD, lambda *_: broker.require_running())
        broker.require_running()
        yield {"bootstrap_servers": broker.address}
    finally:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        broker.stop()


if __name__ == "__main__":
    lease.supervise(_serve)
