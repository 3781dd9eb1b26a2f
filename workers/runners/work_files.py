"""Runs that overwrite the same file take turns.

A wrapper around an older model often writes `work.csv`, calls the model and reads its answer. Two
such runs at once would mix their files and give wrong numbers. So a run that overwrites a file
holds a lock on that path until it ends. The locks are this machine's, and end with their process.
"""

import fcntl
import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from typing import Any

from ..identity.file_hashes import is_library
from ..identity.reads import unwatched
from ..runs import BadRun

_turns: list["Turns"] = []


class Turns:
    def __init__(self, private_folder: str) -> None:
        self.waited_for: set[str] = set()
        self._unshared = (os.path.join(private_folder, ""), "/dev/", "/proc/")
        self._holds_any = False

    def take(self, path: str) -> None:
        if path.startswith(self._unshared) or "__pycache__" in path or is_library(path):
            return
        # Each path has one byte of one file: that leaves no litter, and the kernel sees deadlocks.
        byte = int.from_bytes(sha256(os.fsencode(os.path.realpath(path))).digest()[:7])
        self._holds_any = True
        try:
            fcntl.lockf(_lock_file(), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
        except OSError:
            self.waited_for.add(path)
            try:
                fcntl.lockf(_lock_file(), fcntl.LOCK_EX, 1, byte)
            except OSError:
                raise BadRun(
                    f"It overwrites {path}, which another run is using. Give each run a folder of "
                    "its own, from tempfile.TemporaryDirectory()."
                ) from None

    def end_run(self) -> None:
        if self._holds_any:
            self._holds_any = False
            fcntl.lockf(_lock_file(), fcntl.LOCK_UN)


@contextmanager
def taking_turns(private_folder: str) -> Iterator[Turns]:
    _install_hook()
    _turns.append(turns := Turns(private_folder))
    try:
        yield turns
    finally:
        _turns.remove(turns)
        turns.end_run()


@functools.cache
def _lock_file() -> int:
    # Not the temporary folder, of which each worker has its own.
    folder = next((one for one in ("/tmp", "/dev/shm") if os.access(one, os.W_OK)), os.getcwd())
    path = os.path.join(folder, f"runbridge-{os.getuid()}.lock")
    with unwatched():
        return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)


@functools.cache
def _install_hook() -> None:
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if _turns and event == "open" and arguments[2] & os.O_TRUNC and type(arguments[0]) is not int:
        _turns[-1].take(os.path.abspath(os.fsdecode(arguments[0])))
