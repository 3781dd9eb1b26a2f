"""Notice the files that user code reads although no study lists them."""

import functools
import glob
import importlib.util
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple, Protocol

import pyarrow.parquet

from . import file_searches as looks
from .file_hashes import files_under, hash_if_present, is_library

UNSTEADY = "0" * 64
"""Stands for the hash of a file that changed between two reads. No file will ever match it."""
SYSTEM_FOLDERS = (
    *("/proc/", "/sys/", "/dev/", "/etc/", "/usr/", "/bin/", "/sbin/", "/lib/", "/System/"),
    *(os.path.join(folder, "") for folder in (sys.prefix, sys.base_prefix)),
)
_MOST_REMEMBERED = 100_000
_TICK_NANOSECONDS = 10**7  # how far a file's time can lag behind the clock
_EVENTS = frozenset({"open", "os.rename", "tempfile.mkdtemp"}) | looks.LISTINGS | looks.PATTERNS
_HANDOVERS = frozenset({"subprocess.Popen", "os.system", "sqlite3.connect"})
_WRITING = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_EXCL


class Reader(Protocol):
    """User code that is in force."""

    def name_for(self, path: str, was_relative: bool) -> str:
        """What a file is called in `seen`."""
        ...

    def note(self, name: str, content: str) -> bool:
        """Hear of a read, and say whether the code's identity leaves it out."""
        ...

    def forget(self, name: str) -> None:
        """Hear that a file is the code's own output after all."""
        ...

    def earlier_reads(self) -> Mapping[str, str]:
        """What the code read before, and may have kept in memory."""
        ...


@dataclass(eq=False)
class _Watch:
    ignore: tuple[str, ...]
    seen: dict[str, str]
    thread: int = field(default_factory=threading.get_ident)
    since: int = field(default_factory=time.time_ns)

    def add(self, name: str, content: str) -> None:
        if self.seen.setdefault(name, content) != content:
            self.seen[name] = UNSTEADY


class _Look(NamedTuple):
    reader: Reader
    found: dict[str, os.stat_result]


readers: list[Reader] = []
"""Innermost last."""
_watches: list[_Watch] = []
_written: dict[str, None] = {}
"""The files and temporary folders that user code made, latest last."""
_handed_over: dict[str, tuple[int, int]] = {}
"""The size and time of each file that the current run has named to another program or SQLite."""
_looks: dict[tuple[str, str], _Look] = {}
"""What the current run has looked for, by the name of the look and the folder that it is in."""
_thread = threading.local()


@contextmanager
def watch_reads(ignore: Sequence[Path] = ()) -> Iterator[dict[str, str]]:
    """Collect the SHA-256 of each undeclared file that user code opens for reading.

    Use it inside or around `active()`, and read it after both have ended. `hashes_now`
    understands the names.
    """
    _install_hook()
    watch = _Watch(tuple(os.path.join(os.path.abspath(path), "") for path in ignore), {})
    _watches.append(watch)
    try:
        yield watch.seen
    finally:
        settle()
        recall()
        _watches.remove(watch)


def hashes_now(seen: Iterable[str], folder: Path) -> dict[str, str | None]:
    """Of the files seen, or None for those that are gone. `folder` is that of the code."""
    found: dict[str, str | None] = {}
    for name in seen:
        start = Path() if name.removeprefix(looks.PREFIX).startswith("./") else folder
        if looks.is_look(name):
            found[name] = looks.findings(
                looks.matches(name, start), looks.matches(name, start / looks.LEFT_BEHIND)
            )
        else:
            found[name] = hash_if_present(start / name)
    return found


def name_within(path: str, folder: str | Path) -> str:
    """Relative if the path is inside the folder, and otherwise as it is."""
    inside = path.removeprefix(os.path.join(folder, ""))
    return path if inside == path else inside.replace(os.sep, "/")


def recall() -> None:
    """A module that is already loaded does not read its files again, yet depends on them."""
    if readers and _watches:
        for name, content in readers[-1].earlier_reads().items():
            for watch in _watches_of(name):
                watch.add(name, content)


@contextmanager
def unwatched() -> Iterator[None]:
    """For runbridge's own reading and writing."""
    before = getattr(_thread, "unwatched", False)
    _thread.unwatched = True
    try:
        yield
    finally:
        _thread.unwatched = before


def settle() -> None:
    """At the end of a run: a file that it handed over, and that is unchanged, counts as read."""
    while _handed_over:
        path, stamp = _handed_over.popitem()
        if readers and stamp == _stamp(path):
            _note_read(path)
    while _looks:
        (name, folder), look = _looks.popitem()
        with unwatched():
            _settle_look(name, folder, look)


def paths_in(word: str) -> list[str]:
    """What may be a path in an argument: all of it, or what follows the = of --file=model.R."""
    return list(dict.fromkeys(filter(None, (word, word.partition("=")[2]))))


def _hand_over(event: str, arguments: tuple[Any, ...]) -> None:
    given, folder = (
        (arguments[1], arguments[2]) if event == "subprocess.Popen" else (arguments[0], None)
    )
    words = [os.fsdecode(word) for word in (given if isinstance(given, list | tuple) else [given])]
    pieces = [piece.strip("\"'") for word in words for piece in word.split()]  # for a shell
    for name in {path for word in words + pieces for path in paths_in(word)}:
        path = os.path.abspath(os.path.join(os.fsdecode(folder or ""), name))
        if stamp := _stamp(path):
            _handed_over.setdefault(path, stamp)


def _stamp(path: str) -> tuple[int, int] | None:
    return ((found := os.stat(path)).st_size, found.st_mtime_ns) if os.path.isfile(path) else None


def _note_read(path: str | os.PathLike[str]) -> None:
    """Count a file, or a folder's files, that Python did not see being opened."""
    if _watches:
        with unwatched():
            for file in files_under(Path(path)) if os.path.isdir(path) else [path]:
                _record(os.fspath(file), writes=False)


def _look_for(given: str, pattern: str = "") -> None:
    path = os.path.abspath(given)
    if not readers or not _watches_of(path):
        return
    whole = os.path.join(path, pattern) if pattern else path
    name = readers[-1].name_for(whole, not os.path.isabs(given))
    # Reports and next quarter's files come into the study folder itself, so its listing is no use.
    if os.path.isabs(name) or name in ("*", "./*") or looks.is_passed_over(name):
        return
    folder = whole.removesuffix(name.removeprefix("./"))
    look = looks.PREFIX + glob.escape(name.removesuffix(pattern)) + pattern
    if (look, folder) not in _looks and not _is_own_output(path + os.sep, below=folder):
        _looks[look, folder] = _Look(readers[-1], looks.matches(look, folder))


def _settle_look(name: str, folder: str, look: _Look) -> None:
    """A look counts unless it finds the code's own output, as one for a cache does."""
    found, now = looks.matches(name, folder), time.time_ns()
    if found.keys() != look.found.keys() or any(
        _is_own_output(os.path.normpath(os.path.join(folder, file)), below=folder)
        or any(watch.since - _TICK_NANOSECONDS <= status.st_mtime_ns <= now for watch in _watches)
        for file, status in found.items()
    ):
        _forget(name, look.reader, _watches)
    else:
        look.reader.note(name, content := looks.findings(found))
        for watch in _watches:
            watch.add(name, content)


def _hear_miss(path: str, caller: FrameType | None) -> None:
    if _is_watching() and looks.is_users_own(caller, by_pattern=False):
        with unwatched():
            _look_for(path)


def _is_watching() -> bool:
    return bool(_watches) and not getattr(_thread, "unwatched", False)


def _watches_of(path: str) -> list[_Watch]:
    return [watch for watch in _watches if not (path + os.sep).startswith(watch.ignore)]


def _forget(name: str, reader: Reader | None, watches: Iterable[_Watch]) -> None:
    if reader:
        reader.forget(name)
    for watch in watches:
        watch.seen.pop(name, None)


@functools.cache
def _install_hook() -> None:
    sys.addaudithook(_hear)
    looks.report_misses(_hear_miss)
    # pandas.read_parquet comes through here, and pyarrow opens the file in compiled code.
    read_table = pyarrow.parquet.read_table

    @functools.wraps(read_table)
    def noting(source: Any, *arguments: Any, **options: Any) -> Any:
        if isinstance(source, str | os.PathLike):
            _note_read(source)
        return read_table(source, *arguments, **options)

    pyarrow.parquet.read_table = noting


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    # The store's own thread connects to SQLite too, and is not in a run.
    if event in _HANDOVERS and _watches and _watches[-1].thread == threading.get_ident():
        _hand_over(event, arguments)
    if event not in _EVENTS or not _is_watching():
        return
    file, caller = arguments[1 if event == "os.rename" else 0], sys._getframe().f_back
    if event in looks.LISTINGS or event in looks.PATTERNS:
        is_users = looks.is_users_own(caller, by_pattern=event in looks.PATTERNS)
        if is_users and (search := looks.sought(event, arguments)):
            with unwatched():
                _look_for(*search)
        return
    # Tracebacks and warnings read source files only to quote them.
    if isinstance(file, int) or (caller and caller.f_globals.get("__name__") == "tokenize"):
        return
    if event == "tempfile.mkdtemp":
        _remember(os.path.abspath(os.fsdecode(file)) + os.sep)
        return
    with unwatched():
        _record(os.fsdecode(file), writes=event != "open" or bool(arguments[2] & _WRITING))


def _remember(written: str) -> None:
    if len(_written) >= _MOST_REMEMBERED:
        for old in list(_written)[: _MOST_REMEMBERED // 2]:
            del _written[old]
    _written[written] = None


def _is_own_output(path: str, below: str = "") -> bool:
    """`below` leaves out the folder that code runs in, which may itself be a temporary copy."""
    folders = (path[: end + 1] for end in range(len(below), len(path)) if path[end] == os.sep)
    return path in _written or any(folder in _written for folder in folders)


def _record(given: str, writes: bool) -> None:
    path = _source_of(os.path.abspath(given))
    watches = _watches_of(path)
    if not watches or _is_own_output(path) or (writes and "__pycache__" in given):
        return
    reader = readers[-1] if readers else None
    was_relative = not os.path.isabs(given)
    name = reader.name_for(path, was_relative) if reader else name_within(path, os.getcwd())
    if (name == path and path.startswith(SYSTEM_FOLDERS)) or is_library(path):
        return
    if writes:
        _remember(path)
        _forget(name, reader, watches)
    elif not os.path.lexists(path):
        _look_for(given)
    elif (content := hash_if_present(path)) and (reader is None or reader.note(name, content)):
        for watch in watches:
            watch.add(name, content)


def _source_of(path: str) -> str:
    """An import opens the compiled copy of a module in place of the module."""
    try:
        return importlib.util.source_from_cache(path) if path.endswith(".pyc") else path
    except ValueError:
        return path
