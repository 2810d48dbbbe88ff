"""The stages as child processes, started by the same commands that Helm uses."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w
from confluent_kafka import KafkaException
from msgspec.structs import asdict

from depthline.config.secrets import Secret
from depthline.config.settings import Settings
from depthline.runtime.errors import DepthlineError

from .backlog import Backlog
from .processes import dying_with_parent, free_ports, stop

STAGE_COMMANDS = ("produce", "process", "sink")

_DRAIN_TIMEOUT_SECONDS = 15


@dataclass(eq=False)
class StageProcess:
    """One running stage process."""

    command: str
    process: "subprocess.Popen[bytes]"
    address: str
    """Where it serves its probes and metrics."""
    log: Path | None


class Stages:
    """Starts stage processes, and stops them on exit.

    `settings` must name the servers. Each child's output goes to a file in `logs`, or else to standard error.
    """

    def __init__(self, settings: Settings, logs: Path | None = None) -> None:
        self.settings = settings
        self.children: list[StageProcess] = []
        self._logs = logs
        self._folder = TemporaryDirectory(prefix="depthline-")
        self._started = 0

    def __enter__(self) -> "Stages":
        return self

    def __exit__(self, *_: object) -> None:
        stop([child.process for child in self.children])
        self._folder.cleanup()

    def start(self, command: str, *options: str) -> StageProcess:
        """Start `depthline COMMAND`, without waiting for it.

        The child is killed when the calling thread ends.
        """
        self._started += 1
        config = Path(self._folder.name, f"{self._started}.toml")
        document, secrets = _as_config(self.settings)
        config.write_text(tomli_w.dumps(document), encoding="utf-8")
        address = f"127.0.0.1:{free_ports(1)[0]}"
        line = [
            sys.executable,
            "-m",
            "depthline",
            command,
            "--config",
            str(config),
            "--listen",
            address,
            *options,
        ]
        log = self._logs / f"{command}-{self._started}.log" if self._logs else None
        if log:
            log.parent.mkdir(parents=True, exist_ok=True)
        with open(log or os.dup(sys.stderr.fileno()), "wb") as output:  # noqa: PTH123
            process = subprocess.Popen(
                dying_with_parent(line),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env={"DEPTHLINE_LOG_FORMAT": "text", **os.environ, **secrets},
                start_new_session=True,  # Ctrl-C reaches only us, and we stop the stages in order
            )
        self.children.append(StageProcess(command, process, address, log))
        return self.children[-1]

    def of(self, command: str) -> list[StageProcess]:
        return [child for child in self.children if child.command == command]

    def stop(self, *children: StageProcess) -> None:
        stop([child.process for child in children])
        self.children = [child for child in self.children if child not in children]

    def require_running(self) -> None:
        """Raise DepthlineError if any child has exited."""
        for child in self.children:
            if (status := child.process.poll()) is not None:
                last_line = (
                    child.log.read_text(errors="replace").strip().rpartition("\n")[2] if child.log else ""
                )
                raise DepthlineError(
                    f"`depthline {child.command}` ended with status {status}. {last_line}".strip()
                )

    def drain(self) -> None:
        """Stop the producers, and block until their last records are stored or the drain times out."""
        self.stop(*self.of("produce"))
        deadline = time.monotonic() + _DRAIN_TIMEOUT_SECONDS
        with suppress(DepthlineError, KafkaException):  # what is left stays in Kafka for the next run
            backlog = Backlog(self.settings)
            while time.monotonic() < deadline and not backlog.is_empty():
                self.require_running()
                time.sleep(0.1)


def _as_config(settings: Settings) -> tuple[dict[str, Any], dict[str, str]]:
    """A config file's contents, and the environment that holds its secrets."""
    document: dict[str, Any] = {"feeds": settings.feeds}
    secrets = {}
    for name in ("kafka", "clickhouse", "processor", "sink"):
        table = document[name] = {}
        for key, value in asdict(getattr(settings, name)).items():
            if isinstance(value, Secret):
                if value:
                    variable = f"DEPTHLINE_{name}_{key}".upper()
                    table[key], secrets[variable] = f"${{{variable}}}", str(value)
            elif value is not None:
                table[key] = value.replace("${", "$${") if isinstance(value, str) else value
    return document, secrets
