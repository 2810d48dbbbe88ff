"""A broker and a ClickHouse that demand TLS and passwords, under a certificate authority made for the run."""

import json
import subprocess
import sys

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from depthline.config.secrets import Secret
from depthline.config.settings import ClickHouseSettings, KafkaSettings, Settings
from depthline.local.broker import Broker
from depthline.local.processes import dying_with_parent, free_ports
from tests.conftest import unique

KAFKA_PASSWORD = "planted-kafka-password"

# In a process of its own, since one process can hold only one embedded ClickHouse.
SERVE_CLICKHOUSE = """
import json, pathlib, ssl, sys
from depthline.local import embedded_clickhouse
tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
tls.load_cert_chain(sys.argv[2])
with embedded_clickhouse.serve(pathlib.Path(sys.argv[1]), tls) as endpoint:
    print(json.dumps(endpoint), flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="package")
def certificates(tmp_path_factory):
    """A folder with ca.pem, other-ca.pem, server.pem, client.pem and client.key."""
    folder = tmp_path_factory.mktemp("certificates")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    client = authority.issue_cert("depthline.test")
    client.cert_chain_pems[0].write_to_path(folder / "client.pem")
    client.private_key_pem.write_to_path(folder / "client.key")
    server = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(server.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )  # the only form that Kafka reads
    (folder / "server.pem").write_bytes(key + server.cert_chain_pems[0].bytes())
    return folder


@pytest.fixture(scope="package")
def listeners(tmp_path_factory, certificates):
    """One broker's addresses, by security protocol."""
    protocols = ("SASL_SSL", "SASL_PLAINTEXT", "SSL")
    addresses = {name: f"127.0.0.1:{port}" for name, port in zip(protocols, free_ports(3), strict=True)}
    broker = Broker(tmp_path_factory.mktemp("secured-kafka"))
    modules = "org.apache.kafka.common.security"
    for name, address in addresses.items():
        broker.properties["listeners"] += f",{name}://{address}"
        for mechanism, login in {
            "plain": f'plain.PlainLoginModule required user_app="{KAFKA_PASSWORD}"',
            "scram-sha-256": "scram.ScramLoginModule required",
            "scram-sha-512": "scram.ScramLoginModule required",
        }.items():
            broker.properties[f"listener.name.{name.lower()}.{mechanism}.sasl.jaas.config"] = (
                f"{modules}.{login};"
            )
    broker.properties |= {
        "listener.security.protocol.map": ",".join(
            ["CONTROLLER:PLAINTEXT", *(f"{name}:{name}" for name in ("PLAINTEXT", *protocols))]
        ),
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": certificates / "server.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificates / "ca.pem",
        "listener.name.ssl.ssl.client.auth": "required",
    }
    broker.start(
        [f"--add-scram=SCRAM-SHA-{bits}=[name=app,password={KAFKA_PASSWORD}]" for bits in (256, 512)]
    )
    yield addresses
    broker.stop()


@pytest.fixture
def secured(listeners, certificates):
    """Makes the settings for one listener and SASL mechanism."""

    def settings(protocol, mechanism=None, **changes):
        table = {"bootstrap_servers": listeners[protocol], "topic_prefix": unique("s") + ".", "partitions": 1}
        if protocol.endswith("SSL"):
            table |= {"tls": True, "ca_file": str(certificates / "ca.pem")}
        if mechanism:
            table |= {"sasl_mechanism": mechanism, "username": "app", "password": Secret(KAFKA_PASSWORD)}
        else:
            table |= {
                "cert_file": str(certificates / "client.pem"),
                "key_file": str(certificates / "client.key"),
            }
        return Settings(kafka=KafkaSettings(**table | changes))

    return settings


@pytest.fixture(scope="package")
def secured_clickhouse(tmp_path_factory, certificates):
    command = [
        sys.executable,
        "-c",
        SERVE_CLICKHOUSE,
        tmp_path_factory.mktemp("clickhouse"),
        certificates / "server.pem",
    ]
    with subprocess.Popen(
        dying_with_parent(command), stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as server:
        endpoint = json.loads(server.stdout.readline())
        yield ClickHouseSettings(
            url=endpoint["url"], password=Secret(endpoint["password"]), ca_file=str(certificates / "ca.pem")
        )
