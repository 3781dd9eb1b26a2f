"""Writing a file so that a reader finds the old one or the new one, never half of either."""

import contextlib
import os
import uuid
from pathlib import Path

from ..errors import RunbridgeError


def write_file(path: Path, content: bytes) -> Path:
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        os.replace(draft, path)
    except OSError as error:
        raise RunbridgeError(
            f"Cannot write {path}: {error.strerror or error}. If it is open in Excel or another "
            "program, close it; otherwise choose a folder that you can write to."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    return path
