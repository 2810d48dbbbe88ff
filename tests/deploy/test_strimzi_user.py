"""The Strimzi example's certificates and ACLs, on a real broker that enforces both."""

import pytest
from confluent_kafka.admin import AclBinding

from depthline.config.settings import KafkaSettings
from depthline.kafka import clients
from depthline.local.processes import free_ports
from tests.security.conftest import certificates  # noqa: F401
from tests.support.waiting import until

from .chart import EXAMPLES, load_yaml
from .node import Node
from .tools import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]

RESOURCES = {"topic": "topic", "group": "group", "transactionalId": "transactional_id"}
PATTERNS = {"literal": "literal", "prefix": "prefixed"}


def acls():
    servers = load_yaml((ROOT / "helm" / "examples" / "servers" / "kafka.yaml").read_text())
    (user,) = (item for item in servers if item["kind"] == "KafkaUser")
    for rule in user["spec"]["authorization"]["acls"]:
        resource = rule["resource"]
        target = RESOURCES[resource["type"]], resource["name"], PATTERNS[resource["patternType"]]
        for operation in rule["operations"]:
            yield AclBinding(*target, "User:depthline", "*", operation, "allow")


def start_secured(broker, folder):
    """Clients need a certificate. Returns an admin client on a second listener, which needs none."""
    internal = f"127.0.0.1:{free_ports(1)[0]}"
    for name in ("listeners", "advertised.listeners"):
        broker.properties[name] += f",INTERNAL://{internal}"
    broker.properties |= {
        "listener.security.protocol.map": "PLAINTEXT:SSL,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "inter.broker.listener.name": "INTERNAL",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "ssl.client.auth": "required",
        "ssl.principal.mapping.rules": "RULE:^.*$/depthline/",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
    }
    broker.start()
    return clients.admin(KafkaSettings(bootstrap_servers=internal))


def test_the_stages_need_no_more_than_the_example_gives_them(tmp_path, clickhouse, db, certificates):  # noqa: F811
    (example,) = load_yaml(EXAMPLES["strimzi-altinity"].read_text())
    tls = {key: example["config"]["kafka"][key] for key in ("tls", "ca_file", "cert_file", "key_file")}
    others = dict.fromkeys(("hydromancer", "l4-updates", "l4-book", "layerakira", "hyperliquid"))
    config = {"kafka": tls, "feeds": others | {"sodex": {"connections": 2}}}
    with Node(tmp_path, clickhouse, config, secretFiles=example["secretFiles"]) as node:
        node.secrets["kafka-cluster-ca-cert"] = {"ca.crt": (certificates / "ca.pem").read_text()}
        node.secrets["depthline"] = {
            "user.crt": (certificates / "client.pem").read_text(),
            "user.key": (certificates / "client.key").read_text(),
        }
        admin = start_secured(node.broker, certificates)
        assert node.run("processor") == 1
        assert "Kafka refuses to create" in node.log("processor")

        for reply in admin.create_acls(list(acls())).values():
            reply.result()
        # The processor makes the raw topic with one partition, so the producer has to add the second.
        for name in ("simulator", "sink", "processor", "producer-sodex"):
            node.start(name)
            node.await_probe("readinessProbe", name)
        live = "SELECT uniqExact(symbol) FROM top_of_book WHERE status = 'live'"
        until(lambda: db.command(live) == 3, interval=1)
        assert node.run("test-servers") == 0, node.log("test-servers")
        assert "lost progress may go unnoticed" not in node.log("processor")
