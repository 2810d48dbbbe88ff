"""What needs a broker to itself: TLS with SASL, ACLs, and a restart."""

import pytest
import trustme
from confluent_kafka.admin import AclBinding
from cryptography.hazmat.primitives import serialization
from msgspec.structs import replace

from depthline import DepthlineError, KafkaSettings, Secret, stream, subscribe
from depthline.config.settings import Settings
from depthline.kafka.clients import admin
from depthline.local.broker import Broker
from depthline.local.processes import free_ports
from tests.client.publishing import Publisher, diff, level, prices, snapshot

pytestmark = pytest.mark.slow


@pytest.fixture
def secured(tmp_path):
    """A broker, and settings for its second listener."""
    authority = trustme.CA(key_type=trustme.KeyType.RSA)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1", key_type=trustme.KeyType.RSA)
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (tmp_path / "broker.pem").write_bytes(key + certificate.cert_chain_pems[0].bytes())
    broker = Broker(tmp_path)
    address = f"127.0.0.1:{free_ports(1)[0]}"
    broker.properties |= {
        "listeners": f"SASL_SSL://{address},{broker.properties['listeners']}",
        "listener.security.protocol.map": "SASL_SSL:SASL_SSL,PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": tmp_path / "broker.pem",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            'org.apache.kafka.common.security.plain.PlainLoginModule required user_reader="open-sesame";'
        ),
    }
    broker.start()
    login = {"sasl_mechanism": "PLAIN", "username": "reader", "password": Secret("open-sesame")}
    yield (
        broker,
        KafkaSettings(bootstrap_servers=address, tls=True, ca_file=str(tmp_path / "ca.pem"), **login),
    )
    broker.stop()


def test_a_secured_reader_says_down_while_the_broker_is_away_and_misses_nothing(secured, caplog):
    broker, kafka = secured
    publisher = Publisher(Settings(kafka=KafkaSettings(bootstrap_servers=broker.address)))
    publisher.create("book-diffs")
    client = admin(publisher.settings.kafka)
    read_only = AclBinding("topic", "depthline.book-diffs", "literal", "User:reader", "*", "read", "allow")
    client.create_acls([read_only])[read_only].result()
    with pytest.raises(DepthlineError, match=r"cannot sign in to Kafka.*Authentication failed"):
        next(subscribe(replace(kafka, password=Secret("a-wrong-one")), feed="hl"))

    publisher.send(snapshot(1, level("bid", 10, 1)))
    with subscribe(kafka, feed="hl") as books, stream(kafka, feed="hl") as events:
        assert next(books).status == next(events).status == "live"
        broker.stop()
        assert next(books).status == "down"
        said = [r.getMessage() for r in caplog.records if r.name.startswith("depthline.client")]
        assert said and len(said) == len(set(said))
        assert not [line for line in said if "authorization" in line.lower()]
        assert next(events).status == "down"
        broker.start()
        publisher.send(diff(2, level("bid", 9, 1)))
        assert prices(next(books).bids) == prices(next(events).bids) == ["10", "9"]
