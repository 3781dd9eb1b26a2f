"""Runs that overwrite the same file outside their workspaces take turns.

A wrapper around an older model may write /data/work.csv, call the model and read its answer. Two
such runs at once would mix their files, so each holds a lock on that path until it ends.
"""

import functools
import os
from hashlib import sha256

from ...runs import BadRun

try:
    import fcntl
except ImportError:  # Windows, where runs are made inline, one at a time
    fcntl = None


class FileLocks:
    def __init__(self) -> None:
        self._holds_any = False

    def take(self, path: str) -> bool:
        """Says whether it had to wait. The locks are this machine's, and end with the process."""
        if fcntl is None:
            return False
        # Lock one byte per path in a shared file, so that no lock files pile up.
        byte = int.from_bytes(sha256(os.fsencode(os.path.realpath(path))).digest()[:7])
        self._holds_any = True
        try:
            fcntl.lockf(_lock_file(), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
        except OSError:
            try:
                fcntl.lockf(_lock_file(), fcntl.LOCK_EX, 1, byte)
            except OSError:  # two runs wait for each other
                raise BadRun(
                    f"It overwrites {path}, which another run is using. Have it write in its "
                    "working directory, which is its own."
                ) from None
            return True
        return False

    def end_run(self) -> None:
        if self._holds_any and fcntl:
            self._holds_any = False
            fcntl.lockf(_lock_file(), fcntl.LOCK_UN)


@functools.cache
def _lock_file() -> int:
    # Not the temporary folder, of which each worker has its own.
    folder = next((one for one in ("/tmp", "/dev/shm") if os.access(one, os.W_OK)), os.getcwd())
    path = os.path.join(folder, f"runbridge-{os.getuid()}.lock")
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
