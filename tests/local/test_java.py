import sys
from types import SimpleNamespace

import pytest

from depthline.config.settings import Settings
from depthline.local.servers import with_kafka
from depthline.runtime.errors import DepthlineError


def offline(**_):
    raise OSError("no network")


@pytest.mark.parametrize(
    "java", [None, "#!/bin/sh\necho 'openjdk version \"1.8.0_402\"' >&2\n", "not a program"]
)
def test_without_a_usable_java_the_error_names_the_install_command(tmp_path, monkeypatch, java):
    if java:
        (tmp_path / "java").write_text(java)
        (tmp_path / "java").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("JAVA_HOME", str(tmp_path / "gone"))
    monkeypatch.setitem(sys.modules, "cjdk", SimpleNamespace(java_home=offline))

    refusal = pytest.raises(DepthlineError, match=r"Java 17 or later.*apt install default-jre-headless")
    with refusal, with_kafka(Settings(), tmp_path):
        pass
