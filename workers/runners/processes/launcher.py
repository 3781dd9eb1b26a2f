"""One process that has imported runbridge and pandas and no model, from which others start fast."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ....errors import RunError
from ...identity.files.study_folder import SCRATCH
from . import child
from .child import Child, Ended
from .scratch import scratch_folder

_PRELOADED = f"{__name__.rsplit('.', 2)[0]}.in_child"
_lock = threading.RLock()
_shared: "Launcher | None" = None


class Launcher:
    def __init__(self) -> None:
        self.users = 0
        self._stack = ExitStack()
        self._scratch: Path | None = None
        self._base: Child | None = None
        self._is_loading = False

    @property
    def scratch(self) -> Path:
        """Its folder, which goes with all its processes when it is closed or its owner dies."""
        with _lock:
            if self._scratch is None:
                self._scratch = Path(self._stack.enter_context(scratch_folder(SCRATCH)))
            return self._scratch

    def warm_up(self) -> None:
        """Start importing, and do not wait for it."""
        with _lock:
            if self._base is None and child.CAN_FORK:
                self._base, self._is_loading = Child(None, str(self.scratch)), True
                self._base.send(_preload)

    def start(self) -> Child:
        if not child.CAN_FORK:
            return Child(None, str(self.scratch))
        with _lock:
            for _ in range(2):  # it may have been killed since it was last used
                self.warm_up()
                assert self._base
                with suppress(Ended):
                    if self._is_loading:
                        self._is_loading = bool(self._base.receive())
                    return self._base.fork()
                self._stop()
        raise RunError("A process for the forecast cannot be started. Look for lack of memory.")

    def _stop(self) -> None:
        if self._base:
            self._base.close()
        self._base = None

    def close(self) -> None:
        self._stop()
        self._stack.close()


@contextmanager
def launcher() -> Iterator[Launcher]:
    """All who are inside this share one. It starts nothing until it is asked to."""
    global _shared
    with _lock:
        ours = _shared = _shared or Launcher()
        ours.users += 1
    try:
        yield ours
    finally:
        with _lock:
            ours.users -= 1
            if not ours.users:
                _shared = None
                ours.close()


def _preload() -> None:
    importlib.import_module(_PRELOADED)
