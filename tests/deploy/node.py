"""Runs a release's pods as local processes, with every address turned into one on loopback."""

import os
import re
import socket
import subprocess
import sys
import tomllib
from contextlib import ExitStack, suppress
from pathlib import Path
from random import SystemRandom
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

from depthline.local.broker import Broker
from depthline.local.processes import dying_with_parent, free_ports, stop
from tests.support.waiting import until

from . import image
from .chart import container, mounted, render, selects

PROGRAM = Path(sys.executable).with_name(*image.ENTRYPOINT)


def fetch(url):
    """The body, or None while there is no good answer."""
    with suppress(OSError), build_opener(ProxyHandler({})).open(url, timeout=10) as reply:
        return reply.read().decode()
    return None


class Node(ExitStack):
    """The trial with `values` on top. `clickhouse`, which is running, stands in for its ClickHouse pod.

    `secrets` holds each Secret's keys by its name, and `broker` is the Kafka pod, not yet started.
    """

    def __init__(self, folder, clickhouse, config=None, **values):
        super().__init__()
        login = {"database": clickhouse.database, "username": clickhouse.username, "password": "${CH:-}"}
        values |= {
            "config": {"clickhouse": login, **(config or {})},
            "secrets": {"CH": {"name": "clickhouse", "key": "password"}},
            "networkPolicy": {"enabled": False},
        }
        self.release = render("trial", values)
        pods = self.release.pods
        self.servers = [name for name, pod in pods.items() if "livenessProbe" in container(pod)]
        self.secrets = {"clickhouse": {"password": str(clickhouse.password)}}
        self.processes, self._containers = {}, {}
        self._folder, self._clickhouse_url = folder, clickhouse.url

        self.broker = Broker(folder / "kafka")
        declared = [(name, port["name"]) for name in pods for port in container(pods[name]).get("ports", [])]
        self._ports = {port: number for number, port in enumerate(declared, _free_range(len(declared)))}
        self._ports["kafka", "client"] = int(self.broker.address.partition(":")[2])
        self.broker.properties = self._kafka_properties()

        (folder / "left-out").mkdir()
        for module in image.LEFT_OUT:
            (folder / "left-out" / f"{module}.py").write_text("raise ImportError('not in the image')")
        self.callback(self.broker.stop)
        self.callback(lambda: stop(list(self.processes.values())))

    def start(self, name):
        pod = self.release.pods[name]
        (home := self._folder / name).mkdir(exist_ok=True)
        variables = {variable["name"]: self._value(variable) for variable in container(pod).get("env", [])}
        if text := self.release.config_text(pod):
            text = self._resolve(text.replace("${SIMULATOR}", variables.get("SIMULATOR", "")))
            _require_loopback(tomllib.loads(text), name)
            (home / "config.toml").write_text(text.replace("/etc/depthline/", f"{home}/"))
        for secret in filter(None, (source.get("secret") for source in mounted(pod))):
            for item in secret["items"]:
                (home / item["path"]).write_text(self.secrets[secret["name"]][item["key"]])
        local = {"0.0.0.0": "127.0.0.1", image.CONFIG_PATH: str(home / "config.toml")}
        for port in container(pod).get("ports", []):
            number, here = port["containerPort"], self._ports[name, port["name"]]
            local |= {str(number): str(here), f"0.0.0.0:{number}": f"127.0.0.1:{here}"}
        arguments = [local.get(argument, argument) for argument in container(pod)["args"]]
        assert "0.0.0.0" not in str(arguments)
        of_image = {
            "HOME": home,
            "DEPTHLINE_CONFIG": home / "config.toml",
            "PYTHONPATH": self._folder / "left-out",
        }
        self._containers[name] = {"cwd": home, "env": {"PATH": os.defpath} | of_image | variables}
        with (home / "log").open("wb") as log:
            command = dying_with_parent([str(PROGRAM), *arguments])
            self.processes[name] = subprocess.Popen(command, **self._containers[name], stdout=log, stderr=log)

    def run(self, name):
        """Run a pod to its end. Returns its exit status."""
        self.start(name)
        return self.processes[name].wait(120)

    def execute(self, name, *arguments):
        """Run a command in a pod that has been started, as `kubectl exec` would. Returns its output."""
        result = subprocess.run(
            [PROGRAM, *arguments], **self._containers[name], capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    def log(self, name):
        return (self._folder / name / "log").read_text()

    def address(self, name, port):
        return f"127.0.0.1:{self._ports[name, port]}"

    def passes(self, name, kind):
        """Whether one of a pod's probes passes. The pod must still be running."""
        assert self.processes[name].poll() is None, f"{name} has exited: {self.log(name)}"
        probe = container(self.release.pods[name])[kind]
        if request := probe.get("httpGet"):
            return fetch(f"http://{self.address(name, request['port'])}{request['path']}") is not None
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", self._ports[name, probe["tcpSocket"]["port"]])) == 0

    def await_probe(self, kind, *names):
        until(lambda: all(self.passes(name, kind) for name in names), timeout=240, interval=0.5)

    def _kafka_properties(self):
        """What the official image makes of the pod's variables."""
        local = {
            "0.0.0.0:9092": self.broker.address,
            "127.0.0.1:9093": f"127.0.0.1:{free_ports(1)[0]}",
            "/var/lib/kafka/data/logs": str(self._folder / "kafka" / "data"),
        }
        properties = {}
        for variable in container(self.release.pods["kafka"])["env"]:
            value = re.sub("|".join(local), lambda found: local[found[0]], self._resolve(variable["value"]))
            assert set(re.findall(r"(?://|@)([^:]*):", value)) <= {"127.0.0.1"}
            properties[variable["name"].removeprefix("KAFKA_").lower().replace("_", ".")] = value
        return properties

    def _value(self, variable):
        if reference := variable.get("valueFrom", {}).get("secretKeyRef"):
            return self.secrets[reference["name"]][reference["key"]]
        return variable["value"]

    def _resolve(self, text):
        """Follow each Service's address through its selector and target port, as a cluster would."""
        for host, service in self.release.all("Service").items():
            selector = service["spec"]["selector"]
            name = next(name for name, pod in self.release.pods.items() if selects(selector, pod))
            for port in service["spec"]["ports"]:
                if name == "clickhouse":
                    text = text.replace(f"http://{host}:{port['port']}", self._clickhouse_url)
                else:
                    text = text.replace(f"{host}:{port['port']}", self.address(name, port["targetPort"]))
        return text


def _require_loopback(config, name):
    """A producer that is left without a `url` would call the real venue."""
    if "kafka" in config:
        assert config["kafka"]["bootstrap_servers"].startswith("127.0.0.1:")
    for table in config.get("feeds", {}).values() if name != "processor" else ():
        urls = [table["url"], *(value for value in table.values() if "://" in str(value))]
        assert {urlsplit(url).hostname for url in urls} == {"127.0.0.1"}


def _free_range(count):
    """The first of `count` free ports in a row, below those that the kernel hands to clients."""
    for first in SystemRandom().sample(range(20_000, 30_000), 50):
        with suppress(OSError), ExitStack() as stack:
            for port in range(first, first + count):
                stack.enter_context(socket.create_server(("127.0.0.1", port)))
            return first
    raise AssertionError(f"found no {count} free ports in a row")
