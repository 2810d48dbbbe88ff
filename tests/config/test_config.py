import pytest

from depthline.config import parser
from depthline.config.settings import Settings
from depthline.runtime.errors import DepthlineError
from tests.support.commands import Command

SASL = 'kafka = {sasl_mechanism = "PLAIN", username = "app", password = %s}'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "depthline.toml").write_bytes(text.encode(encoding))
        return parser.load(tmp_path / "depthline.toml")

    return load


def test_no_file_and_an_empty_one_give_the_defaults(load):
    assert parser.load(None) == load("") == Settings()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[kafak]", "kafak is not a setting. Did you mean kafka?"),
        (
            "[kafka]\nbootstrap_server = 'a'",
            "kafka.bootstrap_server is not a setting. Did you mean bootstrap_s",
        ),
        ("[kafka]\nbootstrap.servers = 'a'", "Did you mean bootstrap_servers?"),
        ("[kafka]\npartitions = 'many'", "kafka.partitions: expected int, got str"),
        ("[kafka]\npartitions = 0", "kafka.partitions: expected int >= 1"),
        ("[kafka]\nsasl_mechanism = 'plain'", "'plain' is not a choice. Did you mean PLAIN?"),
        ("[kafka]\nsasl_mechanism = 'PLAIN'", "kafka: sasl_mechanism needs username and password"),
        ("[kafka]\nca_file = 'ca.pem'", "need tls = true"),
        (SASL % "123456", "kafka.password: expected str; put it in quotes"),
        (SASL % "'${NOT_SET}'", "kafka.password needs the environment variable NOT_SET: export NOT_SET="),
        ("[clickhouse]\nurl = 'localhost:8123'", "url must look like http://HOST:PORT"),
        ("[clickhouse]\nurl = 'http://localhost:81234'", "url must look like http://HOST:PORT"),
        ("[clickhouse]\nurl = 'http://app:123456@localhost'", "must not hold credentials"),
        ("[clickhouse]\nurl = 'http://localhost?password=123456'", "must not hold credentials"),
        ("[clickhouse]\ndatabase = 'a; DROP'", "clickhouse.database: expected str matching"),
        ("[sink]\nflush_seconds = inf", "sink.flush_seconds: expected float <= 30"),
        ("[kafka]\npartitions =\xa05", "(at line 2, column 13): retype the no-break space there"),
        ("[kafka]\r\nusername = \u201capp\u201d", "retype the left double quotation mark"),
        ("kafka = 'localhost'", "kafka must be a table"),
        ("[feeds]\ntype = 'sodex'", "give each feed a table with its name"),
        ("[feeds.'my feed']", "a feed's name is up to 63 letters"),
        ("[kafka]\npassword = 123456x", "is not valid TOML"),
    ],
)
def test_a_mistake_gives_one_line_that_names_it(load, text, message):
    with pytest.raises(DepthlineError) as error:
        load(text)
    (line,) = str(error.value).splitlines()
    assert message in line
    assert "123456" not in line


def test_the_command_prints_that_line_alone(tmp_path):
    with Command(tmp_path, "sink", "missing.toml") as sink:
        assert sink.process.wait() == 1
    assert sink.log == "depthline: cannot read the config missing.toml: No such file or directory\n"


def test_variables_are_expanded_once_but_not_in_feeds(load, monkeypatch):
    monkeypatch.setenv("COUNT", "12")
    monkeypatch.setenv("PASSWORD", 'a"${COUNT}\n')
    settings = load("""
        kafka = {partitions = "${COUNT}", tls = "${NOT_SET:-true}", bootstrap_servers = "$${COUNT}:${COUNT}"}
        clickhouse.password = "${PASSWORD}"
        feeds.hl.token = "${NOT_SET}"
    """)

    assert (settings.kafka.partitions, settings.kafka.tls) == (12, True)
    assert settings.kafka.bootstrap_servers == "${COUNT}:12"
    assert settings.clickhouse.password == 'a"${COUNT}'
    assert 'a"$' not in repr(settings)
    assert settings.feeds == {"hl": {"token": "${NOT_SET}"}}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    assert load("# café\r\n[kafka]\r\npartitions = 5\r\n", encoding).kafka.partitions == 5
