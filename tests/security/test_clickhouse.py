import pytest
from msgspec.structs import replace

from depthline.config.secrets import Secret
from depthline.query import database
from depthline.runtime.errors import DepthlineError


def refusal(settings, **changes):
    with pytest.raises(DepthlineError) as error:
        database.connect(replace(settings, **changes))
    (line,) = str(error.value).splitlines()
    return line


def test_tls_and_a_password(secured_clickhouse):
    assert secured_clickhouse.url.startswith("https://")
    with database.connect(secured_clickhouse, use_database=False) as client:
        assert client.command("SELECT 6 * 7") == 42


def test_a_wrong_password_is_named_but_not_shown(secured_clickhouse):
    line = refusal(secured_clickhouse, password=Secret("planted-wrong-password"))
    assert line.endswith("rejected the connection: Authentication failed: wrong user or password.")
    assert "planted" not in line


@pytest.mark.parametrize("ca_file", ["other-ca.pem", ""])
def test_a_server_that_the_authority_did_not_sign_is_refused(secured_clickhouse, certificates, ca_file):
    line = refusal(secured_clickhouse, ca_file=ca_file and str(certificates / ca_file))
    assert line.startswith(f"cannot reach ClickHouse at {secured_clickhouse.url}: certificate verify failed")
    assert line.endswith("check clickhouse.ca_file")


def test_a_certificate_for_another_name_is_refused(secured_clickhouse):
    assert "mismatch" in refusal(
        secured_clickhouse, url=secured_clickhouse.url.replace("127.0.0.1", "localhost")
    )
