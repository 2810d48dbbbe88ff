"""Logging: text on a terminal, JSON elsewhere, and always with secrets redacted."""

import json
import logging
import os
import sys
import threading
import time
from datetime import UTC, datetime
from typing import Any

from depthline.config.secrets import redact

from .console import printable

_NOISY_LIBRARIES = ("aiokafka", "asyncio", "clickhouse_connect", "faust", "mode", "urllib3")


def set_up(default_format: str | None = None) -> None:
    """Configure logging.

    DEPTHLINE_LOG_FORMAT (`text` or `json`) and DEPTHLINE_LOG_LEVEL override the defaults.
    """
    chosen = os.environ.get("DEPTHLINE_LOG_FORMAT") or default_format
    as_json = chosen == "json" if chosen else not sys.stderr.isatty()
    level = logging.getLevelNamesMapping().get(
        os.environ.get("DEPTHLINE_LOG_LEVEL", "").upper(), logging.INFO
    )
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if as_json else _TextFormatter())
    handler.addFilter(_RepeatFilter())
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.getLogger("depthline").setLevel(level)
    # Python's own warnings and tracebacks would bypass the redaction and the format.
    logging.captureWarnings(True)
    sys.excepthook = _log_crash
    threading.excepthook = lambda crash: _log_crash(*crash[:3])
    # These log every retry, and the stages log the failures that matter.
    for library in _NOISY_LIBRARIES:
        logging.getLogger(library).setLevel(logging.WARNING if level == logging.DEBUG else logging.CRITICAL)


def _log_crash(*exception: Any) -> None:
    logging.getLogger("depthline").critical("crashed: %s", exception[1], exc_info=exception)


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        message = f"{self.formatTime(record, '%H:%M:%S')} {record.levelname:<7} {record.getMessage()}"
        # An exception may quote a venue. Indented, none of its lines can pass for a log entry.
        traceback = redact(self.formatException(record.exc_info)).split("\n") if record.exc_info else []
        return "\n    ".join(map(printable, [redact(message), *traceback]))


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(
            {
                "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
                "level": record.levelname.lower(),
                "logger": record.name,
                "message": redact(super().format(record)),
            }
        )


class _RepeatFilter(logging.Filter):
    """Drops a warning or error already logged in the current 30 s window, as while a server is down."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()
        self._since = time.monotonic()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        if time.monotonic() - self._since > 30:
            self._seen, self._since = set(), time.monotonic()
        message = record.getMessage()
        is_new = message not in self._seen
        self._seen.add(message)
        return is_new
