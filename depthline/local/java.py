"""Finds a Java runtime and Apache Kafka's jars, fetching them the first time."""

import fcntl
import os
import re
import shutil
import subprocess
from pathlib import Path

from depthline.runtime.errors import DepthlineError

KAFKA = "org.apache.kafka:kafka_2.13:4.2.2+org.slf4j:slf4j-simple:1.7.36"
"""Not 4.3.0 to 4.4.0, which can lose part of a transaction in a restart (KAFKA-20734)."""

_MIN_JAVA_VERSION = 17


def command() -> list[str]:
    """The start of a command line that runs one of Kafka's classes.

    May block to download Java or the jars. Raises DepthlineError.
    """
    return [_find_java(), "-cp", _class_path()]


def is_fetched() -> bool:
    cache_file = _class_path_cache()
    return cache_file.is_file() and all(
        Path(jar).is_file() for jar in cache_file.read_text().split(os.pathsep)
    )


def _class_path() -> str:
    if not is_fetched():
        try:
            _fetch(_class_path_cache())
        except Exception as error:  # jgo has no error class of its own
            raise DepthlineError(f"cannot fetch Apache Kafka's jars: {str(error) or repr(error)}") from None
    return _class_path_cache().read_text()


def _fetch(cache_file: Path) -> None:
    import jgo

    cache_file.parent.mkdir(parents=True, exist_ok=True)
    with cache_file.with_suffix(".lock").open("ab") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # a second jgo would treat the first's unfinished folder as complete
        if not is_fetched():
            draft = cache_file.with_suffix(".draft")
            draft.write_text(os.pathsep.join(map(str, jgo.build(KAFKA).all_jars)))
            draft.replace(cache_file)


def _class_path_cache() -> Path:
    """The file that caches the class path, since resolving it with jgo takes seconds."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "depthline" / re.sub(r"\W", "_", KAFKA)


def _find_java() -> str:
    home = os.environ.get("JAVA_HOME")
    for candidate in (home and shutil.which("java", path=Path(home, "bin")), shutil.which("java")):
        if candidate and _major_version(candidate) >= _MIN_JAVA_VERSION:
            return candidate
    try:
        import cjdk

        return str(cjdk.java_home(vendor="temurin-jre", version=str(_MIN_JAVA_VERSION)) / "bin" / "java")
    except Exception:  # whatever stopped the download, the remedy is the same
        raise DepthlineError(
            f"the local Kafka broker needs Java {_MIN_JAVA_VERSION} or later, and none could be fetched: "
            "`apt install default-jre-headless` or `brew install openjdk`"
        ) from None


def _major_version(java: str) -> int:
    try:
        output = subprocess.run([java, "-version"], capture_output=True, text=True).stderr
    except OSError:  # such as a build for another processor
        return 0
    match = re.search(r'version "(\d+)', output)
    return int(match[1]) if match else 0
