"""The stages as child processes, started by the same commands that Helm uses."""

import logging
import os
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w
from confluent_kafka import KafkaException
from msgspec.structs import asdict, replace

from depthline.config.secrets import Secret
from depthline.config.settings import Settings
from depthline.kafka import errors, topics
from depthline.runtime.errors import DepthlineError

from .backlog import Backlog
from .processes import describe_exit, dying_with_parent, free_ports, stop

log = logging.getLogger(__name__)

STAGE_COMMANDS = ("produce", "process", "sink")

_PROGRAM = (sys.executable, "-Pm", "depthline")  # -P: nothing is imported from the working folder
_DRAIN_TIMEOUT_SECONDS = 15
_CLEAN_STOPS = (0, -signal.SIGTERM)  # SIGTERM kills only a stage that has not begun its work

Feeds = dict[str, dict[str, Any]]


@dataclass(eq=False)
class StageProcess:
    """One running stage process."""

    command: str
    process: "subprocess.Popen[bytes]"
    address: str
    """Where it serves its probes and metrics."""
    config: Path
    log: Path | None

    def failure(self) -> DepthlineError:
        last_line = self.log.read_text(errors="replace").strip().rpartition("\n")[2] if self.log else ""
        ending = describe_exit(self.process.returncode)
        return DepthlineError(f"`depthline {self.command}` {ending}. {last_line}".strip())


class Stages:
    """Starts stage processes, and stops them on exit.

    `settings` must name the servers. Each child's output goes to a file in `logs`, or else to standard error.
    """

    def __init__(self, settings: Settings, logs: Path | None = None) -> None:
        self.settings = settings
        self.children: list[StageProcess] = []
        self._logs = logs
        self._folder = TemporaryDirectory(prefix="depthline-")
        self._started = self._writes = 0
        self._earlier_feeds: Feeds = {}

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
        secrets = self._write_config(command, config)
        address = f"127.0.0.1:{free_ports(1)[0]}"
        line = [*_PROGRAM, command, "--config", str(config), "--listen", address, *options]
        log_file = self._logs / f"{command}-{self._started}.log" if self._logs else None
        if log_file:
            log_file.parent.mkdir(parents=True, exist_ok=True)
        with open(log_file or os.dup(sys.stderr.fileno()), "wb") as output:  # noqa: PTH123
            process = subprocess.Popen(
                dying_with_parent(line),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env={"DEPTHLINE_LOG_FORMAT": "text", **os.environ, **secrets},
                start_new_session=True,  # Ctrl-C reaches only us, and we stop the stages in order
            )
        self.children.append(StageProcess(command, process, address, config, log_file))
        return self.children[-1]

    def of(self, command: str) -> list[StageProcess]:
        return [child for child in self.children if child.command == command]

    def stop(self, *children: StageProcess) -> None:
        stop([child.process for child in children])
        self.children = [child for child in self.children if child not in children]

    def set_feeds(self, feeds: Feeds) -> None:
        """Have the producers reload these feeds. Raises DepthlineError, and then they keep the old ones.

        For a new raw topic, it blocks while the processors are replaced. Records wait in Kafka meanwhile.
        """
        previous, processed = self.settings, self._processor_settings()
        self.settings, self._earlier_feeds = replace(previous, feeds=feeds), processed.feeds
        try:
            if set(topics.of_feeds(self.settings)) - set(topics.of_feeds(processed)):
                for child in self.of("process"):
                    log.info("restarting the processor for the new raw topics")
                    self.start(child.command)
                    self.stop(child)
            for child in self.of("produce"):
                self._write_config(child.command, child.config)
        except DepthlineError:
            self.settings = previous
            raise

    def require_running(self) -> None:
        """Raise DepthlineError if any child has exited."""
        for child in self.children:
            if child.process.poll() is not None:
                raise child.failure()

    def drain(self) -> None:
        """Stop the producers, wait a while for their last records to be stored, and stop the rest. Blocks.

        Raises DepthlineError if a stage did not stop cleanly, as a producer that dropped records does not.
        """
        children = self.children
        self.stop(*self.of("produce"))
        if obstacle := self._await_empty_backlog():
            log.warning(
                "the last records are not all stored (%s). The next run loads what Kafka has", obstacle
            )
        self.stop(*self.children)
        for child in children:
            if child.process.returncode not in _CLEAN_STOPS:
                raise child.failure()

    def _await_empty_backlog(self) -> str | None:
        """What prevented it, if anything."""
        backlog, deadline = Backlog(self._processor_settings()), time.monotonic() + _DRAIN_TIMEOUT_SECONDS
        while True:
            try:
                if backlog.is_empty():
                    return None
                obstacle = f"timed out after {_DRAIN_TIMEOUT_SECONDS} s"
            except (DepthlineError, KafkaException) as error:
                obstacle = errors.describe(error)
            if any(child.process.poll() is not None for child in self.children):
                return "a stage has exited"
            if time.monotonic() > deadline:
                return obstacle
            time.sleep(0.1)

    def _processor_settings(self) -> Settings:
        """With every raw topic so far: one whose feed was removed still has its last records to process."""
        feeds = self._earlier_feeds | self.settings.feeds
        with_fills = {name: table for name, table in self._earlier_feeds.items() if table.get("fills")}
        return replace(self.settings, feeds=feeds | with_fills)

    def _write_config(self, command: str, path: Path) -> dict[str, str]:
        """Replace the file atomically, and return the environment that holds its secrets."""
        document, secrets = _as_config(self._processor_settings() if command == "process" else self.settings)
        self._writes += 1  # each write differs, so that a SIGHUP for us becomes a reload for the producer
        draft = path.with_suffix(".draft")
        try:
            draft.write_text(f"# {self._writes}\n{tomli_w.dumps(document)}", encoding="utf-8")
            draft.replace(path)
        except OSError as error:
            raise DepthlineError(
                f"cannot write a stage's config in {path.parent}: {error.strerror}"
            ) from None
        return secrets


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
                    secrets[variable] = str(value.path or value)
                    table[key] = f"${{file:${{{variable}}}}}" if value.path else f"${{{variable}}}"
            elif value is not None:
                table[key] = value.replace("${", "$${") if isinstance(value, str) else value
    return document, secrets
