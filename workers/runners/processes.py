"""Run a program so that none of its processes outlives the run, or the worker."""

import os
import secrets
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from ..runs import BadRun
from .capture import timeout_message

_MARK = "RUNBRIDGE_RUN"
_SECRETS = ("RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH", "RUNBRIDGE_STORE")
# It leads the program's process group, and kills the group when the worker's end of a pipe closes.
_WATCHER = ("/bin/sh", "-c", "read _; kill -9 0")


def run_to_end(words: Sequence[str], folder: Path, timeout: float | None) -> None:
    mark = secrets.token_hex(8)
    environment = {name: value for name, value in os.environ.items() if name not in _SECRETS}
    status, earlier = None, set(psutil.pids())
    with subprocess.Popen(_WATCHER, stdin=subprocess.PIPE, process_group=0) as watcher:
        try:
            program = subprocess.Popen(
                words,
                cwd=folder,
                env=environment | {_MARK: mark, "PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                process_group=watcher.pid,
            )
        except (OSError, ValueError) as error:
            raise BadRun(
                f"{words[0]} cannot be started: {getattr(error, 'strerror', error)}. Check the "
                "command, and that the program is installed on every node."
            ) from None
        try:
            with suppress(subprocess.TimeoutExpired):
                status = program.wait(timeout)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(watcher.pid, signal.SIGKILL)
            _kill_strays(mark, set(psutil.pids()) - earlier)
            program.wait()
    if status is None:
        raise BadRun(timeout_message(timeout or 0))
    if status:
        ending = f"exit status {status}" if status > 0 else f"signal {-status}"
        raise BadRun(f"The command ended with {ending}.")


def _kill_strays(mark: str, candidates: set[int]) -> None:
    """Those that left the process group still carry the run's mark."""
    for pid in candidates:
        with suppress(psutil.Error):
            if (process := psutil.Process(pid)).environ().get(_MARK) == mark:
                process.kill()
