import pytest

from depthline.cli import main


@pytest.fixture
def run_import(clickhouse, configure, capsys):
    """Runs `depthline import` into the test's database, and returns all that it printed."""

    def run(*arguments, feed="f", status=0):
        code = main(["import", *map(str, arguments), "--feed", feed, *configure(clickhouse)])
        output = "".join(capsys.readouterr())
        assert code == status, output
        return output

    return run
