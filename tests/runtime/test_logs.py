"""Logging is set up once for a process, so each test has a process of its own."""

import json
import os
import pty
import re
import subprocess
import sys

PRELUDE = """
import logging, threading
from depthline.config import secrets
from depthline.runtime import logs
logs.set_up()
log = logging.getLogger("depthline.trial")
"""


def logged(program, stderr=subprocess.PIPE, **variables):
    env = {name: value for name, value in os.environ.items() if not name.startswith("DEPTHLINE_")} | variables
    return subprocess.run([sys.executable, "-c", PRELUDE + program], stderr=stderr, text=True, env=env).stderr


def messages(output):
    return [json.loads(line)["message"] for line in output.splitlines()]


def test_a_terminal_gets_text():
    screen, terminal = pty.openpty()
    logged("log.info('hello, %s', secrets.Secret('hunter22'))", stderr=terminal)
    shown = os.read(screen, 1000).decode()
    os.close(screen)
    os.close(terminal)
    assert re.fullmatch(r"\d\d:\d\d:\d\d INFO +hello, \*\*\*\r\n", shown)


def test_anything_else_gets_a_json_object_a_line():
    entry = json.loads(logged("log.debug('hidden'); log.warning('two\\nlines')"))
    assert entry.pop("time").endswith("+00:00")
    assert entry == {"level": "warning", "logger": "depthline.trial", "message": "two\nlines"}


def test_the_environment_picks_format_and_level():
    output = logged("log.debug('shown')", DEPTHLINE_LOG_FORMAT="text", DEPTHLINE_LOG_LEVEL="debug")
    assert output.split()[1:] == ["DEBUG", "shown"]


def test_a_repeated_warning_is_said_once():
    assert messages(logged("for word in 'aaba': log.warning(word)")) == ["a", "b"]


def test_secrets_are_blanked_in_addresses_and_in_crashes():
    output = logged("""
password = secrets.Secret("pass/word\\\\1")
secrets.register_secret("listen-key")
log.info("GET /?key=listen-key&password=pass%2Fword%5C1")
thread = threading.Thread(target=int, args=[str(password)])
thread.start()
thread.join()
raise RuntimeError(str(password))
""")
    address, in_thread, in_main = messages(output)
    assert address == "GET /?key=***&password=***"
    assert in_thread.endswith("base 10: '***'")
    assert in_main.endswith("RuntimeError: ***")
    assert "pass/word" not in output


def test_text_from_outside_cannot_forge_an_entry_or_steer_the_terminal():
    program = r"text = 'a\x1b[2J\nforged'; log.warning('%s', text); raise ValueError(text)"
    warning, crash, *traceback = logged(program, DEPTHLINE_LOG_FORMAT="text").splitlines()
    assert warning.endswith(r"a\x1b[2J\nforged") and crash.endswith(r"a\x1b[2J\nforged")
    assert traceback and all(line.startswith("    ") and line.isprintable() for line in traceback)
