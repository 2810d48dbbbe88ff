"""A real S3 server on loopback: SeaweedFS. It takes no upload in its first 15 s, so its tests are slow."""

import json
import os
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from pyarrow import fs

from depthline.local.processes import dying_with_parent, free_ports
from tests.deploy.tools import find
from tests.support.waiting import until

KEY, SECRET = "test-key", "test/secret+0123456789"
PUBLIC_BUCKET, PRIVATE_BUCKET = "aws-public-blockchain", "private"
_IDENTITIES = [
    {"name": "anonymous", "actions": [f"Read:{PUBLIC_BUCKET}", f"List:{PUBLIC_BUCKET}"]},
    {
        "name": "owner",
        "credentials": [{"accessKey": KEY, "secretKey": SECRET}],
        "actions": ["Admin", "Read", "List", "Write"],
    },
]


class S3Server:
    def __init__(self, port):
        self.port, self.url = port, f"http://127.0.0.1:{port}"
        self.files = fs.S3FileSystem(
            access_key=KEY,
            secret_key=SECRET,
            region="us-east-1",
            endpoint_override=self.url,
            allow_bucket_creation=True,
        )

    def upload(self, folder, prefix):
        for path in filter(lambda path: path.is_file(), folder.rglob("*")):
            with self.files.open_output_stream(f"{prefix}/{path.relative_to(folder)}", None) as file:
                file.write(path.read_bytes())

    def is_ready(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            for bucket in (PUBLIC_BUCKET, PRIVATE_BUCKET):
                self.files.create_dir(bucket)
            return True
        return False


@contextmanager
def serving(folder):
    servers = ("master", "volume", "filer", "s3")
    options = [f"{server}.{option}" for server in servers for option in ("port", "port.grpc")]
    ports = dict(zip(options, free_ports(len(options)), strict=True))
    (folder / "s3.json").write_text(json.dumps({"identities": _IDENTITIES}))
    command = [
        *(find("weed"), "server", "-dir=.", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"),
        *("-master.telemetry=false", "-master.raftHashicorp", "-master.electionTimeout=1s"),
        *("-master.volumeSizeLimitMB=64", "-volume.max=100", "-volume.minFreeSpace=0"),
        *("-s3", "-s3.config=s3.json", "-s3.port.iceberg=0"),
        *("-s3.localSocket=s3.sock", "-filer.localSocket=filer.sock"),
        *(f"-{option}={port}" for option, port in ports.items()),
    ]
    with (
        (folder / "log").open("wb") as log,
        subprocess.Popen(
            dying_with_parent(command), cwd=folder, env={"HOME": str(folder)}, stdout=log, stderr=log
        ) as process,
    ):
        try:
            s3 = S3Server(ports["s3.port"])
            until(lambda: process.poll() is not None or s3.is_ready())
            assert process.poll() is None, (folder / "log").read_text()
            yield s3
        finally:
            process.kill()
            for server in servers:  # it has no option for where these go
                port = ports[f"{server}.port.grpc"]
                Path(f"/tmp/seaweedfs-{server}-grpc-{port}.sock").unlink(missing_ok=True)


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        with serving(tmp_path_factory.mktemp("s3")) as server:
            yield server


@pytest.fixture
def s3(s3_server, monkeypatch, tmp_path):
    """The server, as the endpoint of every s3:// URL, for a user who has no AWS credentials."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_server.url)
    return s3_server
