"""Keep what a run prints, and stop it when its time is up."""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, TextIO

LOG_BYTES = 64 * 1024
_SECRET_VARIABLES = ("RUNBRIDGE_STORE", "PGPASSWORD", "RAY_AUTH_TOKEN")
_SHORTEST_SECRET = 4
_C_LIBRARY = ctypes.CDLL(None) if os.name == "posix" else None


class TimedOut(BaseException):
    """Not an Exception, so that a forecast's own `except Exception` does not swallow it."""


def timeout_message(seconds: float) -> str:
    return f"It was stopped at its timeout of {seconds:g} s. Raise `timeout` if it needs longer."


def redacted(text: str) -> str:
    """Logs and errors are kept and shown, and a script may print its environment."""
    for name in _SECRET_VARIABLES:
        secret = os.environ.get(name, "")
        if len(secret) >= _SHORTEST_SECRET and (name != "RUNBRIDGE_STORE" or "://" in secret):
            text = text.replace(secret, "***")
    return text


class Log:
    """One file that takes the standard output and error of Python, C libraries and children."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("ab+", buffering=0)
        self._stream: TextIO | None = None

    @property
    def _text(self) -> TextIO:
        """Loggers keep the stream that they first saw, so it lasts unless a forecast closes it."""
        if self._stream is None or self._stream.closed:
            descriptor = self._file.fileno()
            self._stream = open(descriptor, "w", 1, "utf-8", "backslashreplace", closefd=False)  # noqa: SIM115
        return self._stream

    @contextmanager
    def capturing(self) -> Iterator[None]:
        with ExitStack() as stack:
            for descriptor, stream in ((1, sys.stdout), (2, sys.stderr)):
                stream.flush()
                saved = os.dup(descriptor)
                stack.callback(os.close, saved)
                stack.callback(os.dup2, saved, descriptor)
                os.dup2(self._file.fileno(), descriptor)
            stack.enter_context(redirect_stdout(self._text))
            stack.enter_context(redirect_stderr(self._text))
            yield

    def drain(self) -> str:
        """The end of what was printed since the last call."""
        self._text.flush()
        if _C_LIBRARY:
            _C_LIBRARY.fflush(None)
        size = self._file.seek(0, os.SEEK_END)
        if not size:
            return ""
        self._file.seek(max(0, size - LOG_BYTES))
        text = self._file.read().decode(errors="replace")
        self._file.truncate(self._file.seek(0))
        return text if size <= LOG_BYTES else f"[{size - LOG_BYTES:,} bytes left out]\n{text}"

    def close(self) -> None:
        self._text.close()
        self._file.close()


def within(seconds: float | None, call: Callable[[], Any]) -> Any:
    """Interrupt Python code that overruns in this process, which cannot be killed."""
    can_interrupt = threading.current_thread() is threading.main_thread()
    if seconds is None or not (can_interrupt and hasattr(signal, "SIGALRM")):
        return call()

    def interrupt(*_: object) -> None:
        raise TimedOut(timeout_message(seconds))

    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        return call()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
