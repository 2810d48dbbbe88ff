"""A real kube-apiserver and etcd on loopback. No controller, scheduler or kubelet runs."""

import base64
import json
import secrets
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import trustme

from depthline.local.processes import dying_with_parent, free_ports, stop
from tests.support.waiting import until

from .tools import ToolError, find, run


class Cluster:
    def __init__(self, folder):
        self._folder = folder
        self.kubeconfig = folder / "kubeconfig"

    def helm(self, *arguments, values=None):
        extra = ["-f", "-"] if values else []
        return run("helm", *arguments, *extra, stdin=json.dumps(values), kubeconfig=self.kubeconfig)

    def kubectl(self, *arguments, stdin=""):
        cache = f"--cache-dir={self._folder / 'cache'}"
        return run("kubectl", cache, *arguments, stdin=stdin, kubeconfig=self.kubeconfig)

    def create(self, items, *options):
        listing = {"apiVersion": "v1", "kind": "List", "items": items}
        return self.kubectl("create", "-f", "-", *options, stdin=json.dumps(listing))

    def get(self, namespace, kinds):
        return json.loads(self.kubectl("get", kinds, "-n", namespace, "-o", "json"))["items"]

    def set_status(self, namespace, resource, status):
        patch = json.dumps({"status": status})
        self.kubectl("patch", resource, "-n", namespace, "--subresource=status", "--type=merge", "-p", patch)

    def is_ready(self):
        with suppress(ToolError):
            return self.kubectl("get", "--raw", "/readyz") == "ok"


@contextmanager
def running(folder):
    store, peer, api = (f"127.0.0.1:{port}" for port in free_ports(3))
    cluster = Cluster(folder)
    _write_credentials(folder, cluster.kubeconfig, api)
    commands = {
        "etcd": [
            f"--data-dir={folder / 'etcd'}",
            f"--listen-client-urls=http://{store}",
            f"--advertise-client-urls=http://{store}",
            f"--listen-peer-urls=http://{peer}",
            f"--initial-advertise-peer-urls=http://{peer}",
            f"--initial-cluster=default=http://{peer}",
        ],
        "kube-apiserver": [
            f"--etcd-servers=http://{store}",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            f"--secure-port={api.partition(':')[2]}",
            "--endpoint-reconciler-type=none",  # the usual one refuses a loopback address
            "--allow-privileged",  # so that it is admission that refuses a privileged pod
            "--authorization-mode=RBAC",
            f"--token-auth-file={folder / 'tokens.csv'}",
            f"--tls-cert-file={folder / 'server.crt'}",
            f"--tls-private-key-file={folder / 'server.key'}",
            "--service-account-issuer=https://127.0.0.1",
            f"--service-account-key-file={folder / 'server.key'}",
            f"--service-account-signing-key-file={folder / 'server.key'}",
        ],
    }
    with ExitStack() as stack:
        for name, options in commands.items():
            log = stack.enter_context((folder / f"{name}.log").open("wb"))
            process = subprocess.Popen(dying_with_parent([find(name), *options]), stdout=log, stderr=log)
            stack.callback(stop, [process], grace_seconds=5)
        until(cluster.is_ready, timeout=180, interval=0.5)
        yield cluster


def _write_credentials(folder, kubeconfig, address):
    authority, token = trustme.CA(), secrets.token_hex()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "server.crt")
    certificate.private_key_pem.write_to_path(folder / "server.key")
    (folder / "tokens.csv").write_text(f"{token},tests,1,system:masters\n")
    server = {
        "server": f"https://{address}",
        "certificate-authority-data": base64.b64encode(authority.cert_pem.bytes()).decode(),
    }
    document = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "local", "cluster": server}],
        "users": [{"name": "tests", "user": {"token": token}}],
        "contexts": [{"name": "tests", "context": {"cluster": "local", "user": "tests"}}],
        "current-context": "tests",
    }
    kubeconfig.touch(0o600)
    kubeconfig.write_text(json.dumps(document))
