"""A process that calls the functions it is sent, and the handle by which its owner works it."""

import json
import os
import pickle
import random
import secrets
import select
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing import Pipe, reduction
from typing import Any

import psutil

from .scratch import MARK, family, kill

CAN_FORK = sys.platform == "linux" and hasattr(os, "fork")
"""On macOS, system libraries crash in a process that was forked."""
RUN_MARK = "RUNBRIDGE_RUN"
GRACE_SECONDS = 0.5
"""How long a run's helpers, such as a pool of processes, get to clear up before being killed."""
_SECRETS = ("RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH", "RUNBRIDGE_STORE")
_START = f"""
import json, sys
sys.path[:] = json.loads(sys.argv[1])
from {__name__} import serve_handle
serve_handle(int(sys.argv[2]))
"""
_owner: Any = None
"""In a child: the connection to its owner."""


class Ended(Exception):
    """The process ended before it answered."""


def environment() -> dict[str, str]:
    """What a forecast gets of this process's variables."""
    kept = {name: value for name, value in os.environ.items() if name not in _SECRETS}
    # Sets then have one order in every process, and so sums over them have one value.
    return kept | {"PYTHONHASHSEED": "0"}


class Child:
    def __init__(self, parent: "Child | None", scratch: str) -> None:
        """Forked from `parent`, or else started anew. It ends with the folder `scratch`."""
        self._connection, far_end = Pipe()
        self._poll = select.poll() if hasattr(select, "poll") else None
        if self._poll:
            self._poll.register(self._connection, select.POLLIN)
        self._is_readable = False
        self._parent, self._scratch = parent, scratch
        self._lock = threading.Lock()
        self._mark, self._earlier = secrets.token_hex(8), set(psutil.pids())
        self._spawned: subprocess.Popen[bytes] | None = None
        self._killed: list[int] = []
        with far_end:
            self.pid = parent._fork(far_end, self._mark) if parent else self._spawn(far_end)

    def _spawn(self, far_end: Any) -> int:
        handle, is_posix = far_end.fileno(), os.name == "posix"
        if not is_posix:
            os.set_handle_inheritable(handle, True)  # pyright: ignore[reportAttributeAccessIssue]
        path = json.dumps([os.path.abspath(entry) for entry in sys.path])
        self._spawned = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, path, str(handle)],
            env=environment() | {MARK: self._scratch, RUN_MARK: self._mark},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=[handle] if is_posix else [],
            close_fds=is_posix,
            start_new_session=True,  # Ctrl-C is for the driver, which then ends its children
        )
        return self._spawned.pid

    def fork(self) -> "Child":
        return Child(self, self._scratch)

    def _fork(self, far_end: Any, mark: str) -> int:
        with self._lock:
            killed, self._killed = self._killed, []
            self.send(_fork, mark, killed, descriptors=[far_end.fileno()])
            return self.receive()

    def send(self, function: Callable[..., Any], *arguments: Any, descriptors: Any = ()) -> None:
        """Have it call a function, with its own copies of any `descriptors` as last arguments."""
        try:
            self._connection.send((function, arguments, len(descriptors)))
            for descriptor in descriptors:
                reduction.send_handle(self._connection, descriptor, self.pid)
        except OSError:
            raise Ended from None

    def has_answered(self, seconds: float) -> bool:
        """Whether it has answered or ended. The connection alone would not show an end, because its
        own children may hold it open."""
        return self._can_read(seconds) or not self._is_alive()

    def receive(self) -> Any:
        while not self.has_answered(0.25):
            pass
        with suppress(EOFError, OSError):
            if self._can_read(0):
                self._is_readable = False
                return self._connection.recv()
        raise Ended

    def _can_read(self, seconds: float) -> bool:
        """The connection's own `poll` takes longer than a quick run."""
        if not self._is_readable and self._poll:
            self._is_readable = bool(self._poll.poll(1000 * seconds))
        elif not self._is_readable:
            self._is_readable = self._connection.poll(seconds)
        return self._is_readable

    def _is_alive(self) -> bool:
        with suppress(psutil.Error):
            return psutil.Process(self.pid).status() != psutil.STATUS_ZOMBIE
        return False

    def ending(self) -> str:
        """Kill it, and say how it ended."""
        status = None
        self._kill()
        if self._spawned:
            status = self._spawned.wait()
        elif self._parent:
            with self._parent._lock, suppress(Ended):
                self._parent.send(_wait_for, self.pid)
                status = self._parent.receive()
        if status is None:
            return "an unknown status"
        with suppress(ValueError):
            return signal.Signals(-status).name
        return f"exit status {status}"

    def close(self) -> None:
        """Kill it with all that it started, and do not wait for its memory to be freed."""
        self._kill()
        if self._spawned:
            self._spawned.wait()
        elif self._parent:
            self._parent._killed.append(self.pid)

    def _kill(self) -> None:
        # Its parent has not collected its status yet, so the number cannot be another process's.
        others = set(psutil.pids()) - self._earlier - {self.pid}
        helpers = family(others, RUN_MARK, self._mark) + _in_group(others, self.pid)
        with suppress(psutil.Error):
            psutil.Process(self.pid).kill()
        self._connection.close()
        for helper in helpers:
            with suppress(psutil.Error):
                helper.terminate()
        deadline = time.monotonic() + GRACE_SECONDS
        while any(map(_is_running, helpers)) and time.monotonic() < deadline:
            time.sleep(0.005)
        kill(helpers)
        if hasattr(os, "killpg"):
            with suppress(OSError):
                os.killpg(self.pid, signal.SIGKILL)


def _in_group(pids: set[int], leader: int) -> list[psutil.Process]:
    found = []
    for pid in pids if hasattr(os, "getpgid") else ():
        with suppress(OSError, psutil.Error):
            found += [psutil.Process(pid)] if os.getpgid(pid) == leader else []
    return found


def _is_running(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


# The rest runs in the child.


def serve_handle(handle: int) -> None:
    global _owner
    with (pair := Pipe())[0], pair[1]:
        _owner = type(pair[0])(handle)  # Windows has a class of its own
    if os.name == "posix":
        os.set_inheritable(handle, False)
    while True:
        try:
            function, arguments, count = _owner.recv()
        except (EOFError, OSError):
            os._exit(0)
        answer = function(*arguments, *[reduction.recv_handle(_owner) for _ in range(count)])
        for one in answer if isinstance(answer, Iterator) else [answer]:
            _owner.send_bytes(pickle.dumps(one))


def _fork(mark: str, killed: list[int], handle: int) -> int:
    for pid in killed:
        _wait_for(pid)
    state = random.getstate()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        pid = os.fork()
    if pid:
        os.close(handle)
        return pid
    try:
        _owner.close()
        with suppress(AttributeError):
            os.setsid()
        os.environ[RUN_MARK] = mark
        random.setstate(state)  # Python seeds it anew after a fork, undoing the model's own seed
        serve_handle(handle)
    except BaseException as error:
        traceback.print_exception(error)
    os._exit(1)


def _wait_for(pid: int) -> int | None:
    with suppress(ChildProcessError):
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    return None
