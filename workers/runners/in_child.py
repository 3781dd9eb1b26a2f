"""What a child process does: enter a workspace, import the model, and make runs."""

import gc
import os
import pdb
import random
import select
import stat
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from ...errors import RunbridgeError
from ..identity.digest import is_plain
from ..identity.files.file_hashes import is_library
from ..identity.shipping import ship
from ..identity.source.code import Source
from ..identity.source.namespace import Modules, switch
from ..runs import Failed, Finished, Task
from .calls import Calls, account_of
from .environment import installed_modules
from .kinds import registry  # noqa: F401  (so that the launcher has imported them)
from .kit import open_forecast, read_forecast
from .processes import child
from .processes.capture import Log
from .processes.scratch import MARK
from .workspace.listener import Listener, PathsSeen
from .workspace.workspace import Mirror


class ChildSetup(NamedTuple):
    """Where a child works."""

    mirror: Mirror
    real: Path
    temporary: Path
    log: Path
    variables: dict[str, str]
    import_path: list[str]


class Report(NamedTuple):
    """What a child tells its owner after an import or a run."""

    outcome: Finished | Failed | None
    heard: PathsSeen | None
    """None if the next run follows at once, which it does only if this one touched no file."""
    modules: dict[str, str] | None = None
    """The installed modules, if there are new ones."""
    own_modules: frozenset[str] = frozenset()
    """The installed modules that runbridge had already imported for itself."""
    can_fork: bool = False


@dataclass
class _State:
    place: ChildSetup
    log: Log
    listener: Listener
    modules: Modules
    alarm: int | None
    own_modules: frozenset[str]
    for_life: ExitStack = field(default_factory=ExitStack)
    module_count: int = 0
    calls: Calls | None = None
    start: tuple[str, dict[str, str], list[str]] = ("", {}, [])
    """The directory, variables and import path that each run starts with."""
    encoded_variables: object = None


_state: _State


def enter(place: ChildSetup, has_alarm: bool, *descriptors: int) -> None:
    """The `descriptors` are the watcher's alarm, if it has one, and then any terminal's two."""
    global _state
    for descriptor in descriptors:
        os.set_inheritable(descriptor, False)
    marks = {name: os.environ[name] for name in (MARK, child.RUN_MARK)}
    folder, temporary = place.mirror(place.real), str(place.temporary)
    os.environ.clear()
    os.environ.update(place.variables | marks | {"PWD": str(folder), "TMPDIR": temporary})
    tempfile.tempdir = temporary
    os.chdir(folder)
    sys.path[:] = [_relocated(entry, place) for entry in place.import_path]
    sys.path_importer_cache.clear()
    sys.dont_write_bytecode = True
    del sys.argv[1:]
    # Every fork of the launcher has the same seeds, which would hide a model's lack of its own.
    random.seed()
    np.random.seed()
    listener = Listener(place.mirror.top.parent, folder)
    alarm, terminal = (descriptors[0], descriptors[1:]) if has_alarm else (None, descriptors)
    own = frozenset(installed_modules())
    _state = _State(place, Log(place.log), listener, Modules(place.mirror), alarm, own)
    _state.for_life.enter_context(_state.log.capturing())
    _state.for_life.enter_context(listener.listening())
    if terminal:
        sys.breakpointhook = lambda *_, **__: _debug(*terminal)


def _relocated(entry: str, place: ChildSetup) -> str:
    is_inside = Path(entry).is_relative_to(place.real) and not is_library(entry)
    return str(place.mirror(Path(entry))) if is_inside else entry


def _debug(keyboard: int, screen: int) -> None:
    streams = open(keyboard, closefd=False), open(screen, "w", 1, closefd=False)  # noqa: SIM115
    debugger = pdb.Pdb(stdin=streams[0], stdout=streams[1], nosigint=True)
    debugger.set_trace(sys._getframe(2))


def load_stage(kit: Path, name: str) -> Report:
    with _state.listener.deaf():
        parts = open_forecast(kit)
    files = _open_files()
    _state.listener.start_run()
    try:
        forecast = read_forecast(*parts)
        calls = Calls(forecast, forecast.stages[name], _state.modules, _state.place.temporary)
    except BaseException as error:
        return _report(Failed(b"", account_of(error)))
    switch(calls.namespace)
    _state.calls = calls
    _state.start = os.getcwd(), dict(os.environ), sys.path[:]
    gc.freeze()  # otherwise each fork's garbage collector would touch, and so copy, every object
    sys.stdout.flush()
    return _report(None)._replace(can_fork=_can_fork(files))


def load_value(source: Source) -> tuple[bytes | str | None, PathsSeen]:
    """An input that a study names in a module: shipped if it is plain data, or else an error."""
    _state.listener.start_run()
    try:
        value = _state.modules.load(source)
    except RunbridgeError as error:
        return str(error), PathsSeen()
    except BaseException as error:
        where = traceback.extract_tb(error.__traceback__)[-1]
        file = _state.place.mirror.real(where.filename, _state.place.real)
        return (
            f"{source.target} cannot be loaded: {type(error).__name__}: {error} "
            f"({file}, line {where.lineno}). Correct that code."
        ), PathsSeen()
    heard = _state.listener.end_run()
    return ship(value) if is_plain(value) else None, heard


def describe_value(source: Source, describe: Callable[[Any], Any]) -> bytes | None:
    with _state.listener.deaf(), suppress(RunbridgeError):  # a description must not stop a study
        return ship(describe(_state.modules.load(source)))


def make_runs(tasks: list[Task], deadline: float) -> Iterator[Report]:
    """Go on until one fails or touches a file, or the time is up."""
    assert _state.calls
    for task in tasks:
        # Even a fresh fork must go there, since the folder may have been made anew after a run.
        os.chdir(_state.start[0])
        _state.listener.start_run()
        try:
            outcome = _state.calls.make(task, is_last=not task.reuse)
        except KeyboardInterrupt as error:
            outcome = Failed(task.key, account_of(error))
        if log := _state.log.drain():
            outcome = outcome._replace(log=log)
        report = _report(outcome)
        if task.reuse:
            _start_again()
        goes_on = task is not tasks[-1] and isinstance(outcome, Finished) and not report.heard
        if goes_on and time.monotonic() < deadline and _is_quiet():
            yield report._replace(heard=None)
        else:
            yield report
            return


def _report(outcome: Finished | Failed | None) -> Report:
    heard = _state.listener.end_run()
    if len(sys.modules) == _state.module_count:
        return Report(outcome, heard)
    _state.module_count = len(sys.modules)
    return Report(outcome, heard, installed_modules(), _state.own_modules)


def _is_quiet() -> bool:
    return _state.alarm is not None and not select.select([_state.alarm], [], [], 0)[0]


def _start_again() -> None:
    _, variables, path = _state.start
    encoded = vars(os.environ)["_data"]  # far quicker to compare than the variables themselves
    if encoded != _state.encoded_variables:
        for name in os.environ.keys() - variables.keys():
            del os.environ[name]
        os.environ.update({k: v for k, v in variables.items() if k != child.RUN_MARK})
        _state.encoded_variables = dict(encoded)
    if sys.path != path:
        # The next run may put another folder first, and must then find that folder's modules.
        folders = (os.path.join(_state.start[0], one) for one in {*sys.path} - {*path})
        added = tuple(os.path.join(os.path.normpath(one), "") for one in folders)
        for name, module in list(sys.modules.items()):
            file = getattr(module, "__dict__", {}).get("__file__")
            if isinstance(file, str) and file.startswith(added) and not is_library(file):
                del sys.modules[name]
        sys.path[:] = path


def _can_fork(earlier_files: set[int]) -> bool:
    """A fork has none of the threads that an import started, and shares what it left open."""
    if not child.CAN_FORK:
        return False
    # Libraries that are safe to fork stop their threads just before. This shows which remain.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if (pid := os.fork()) == 0:
            os._exit(0)
    os.waitpid(pid, 0)
    process = psutil.Process()
    return not (process.num_threads() > 1 or process.children() or _open_files() - earlier_files)


def _open_files() -> set[int]:
    """The files open for reading. Forks would share each one's position, and disturb each other."""
    found = set()
    for name in os.listdir("/proc/self/fd") if child.CAN_FORK else ():
        with suppress(OSError):
            path = f"/proc/self/fd/{name}"
            if os.lstat(path).st_mode & stat.S_IRUSR and not stat.S_ISCHR(os.stat(path).st_mode):
                found.add(int(name))
    return found
