import pytest

from depthline.config.settings import KafkaSettings
from depthline.kafka import clients
from depthline.runtime.errors import DepthlineError


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"ca_file": "gone.pem"}, "kafka.ca_file: cannot read gone.pem: No such file"),
        ({"ca_file": "client.key"}, "kafka.ca_file: client.key holds no PEM certificate"),
        (
            {"cert_file": "ca.pem", "key_file": "client.key"},
            "a PEM certificate and its unencrypted private key",
        ),
        ({"cert_file": "client.pem", "key_file": "-----BEGIN x"}, "path of a file, not its content$"),
    ],
)
def test_a_wrong_file_is_named_before_any_connection(certificates, monkeypatch, files, message):
    monkeypatch.chdir(certificates)
    with pytest.raises(DepthlineError, match=message):
        clients.client_config(KafkaSettings(tls=True, **files))
