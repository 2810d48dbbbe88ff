"""An export appears under its name only when it is whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from depthline.runtime.errors import DepthlineError


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Where to write, until the block ends well and the draft replaces `path`."""
    if path.exists() and not path.is_file():
        raise DepthlineError(f"cannot write {path}: it is not a plain file")
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        yield draft
        draft.replace(path)
    except OSError as error:
        raise DepthlineError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
