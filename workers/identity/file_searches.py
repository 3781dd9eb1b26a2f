"""What user code looks for in its folder: a file that is not there, a pattern, a listing.

A look is kept among the files read, under a name of its own, with a digest of the names that it
finds. So stored values stop applying when an optional file appears.
"""

import functools
import glob
import hashlib
import itertools
import os
import re
import stat
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any

from .file_hashes import CLUTTER
from .ownership import is_users

PREFIX = "the search for "
LEFT_BEHIND = ".runbridge/left-behind"
"""In a job's study folder: a stand-in for each of the submitter's files that was not uploaded."""
LISTINGS = frozenset({"os.listdir", "os.scandir"})
PATTERNS = frozenset({"glob.glob/2", "pathlib.Path.glob", "pathlib.Path.rglob"})
_ESCAPE = re.compile(r"\[([*?[])\]")
_GO_BETWEENS = frozenset({"genericpath", "glob", "os", "pathlib", "posixpath"})


def is_look(name: str) -> bool:
    return name.startswith(PREFIX)


def is_passed_over(name: str) -> bool:
    return any(part.startswith(".") or part in CLUTTER for part in Path(name).parts)


def matches(look: str, folder: str | Path) -> dict[str, os.stat_result]:
    found = {}
    for name in glob.glob(look.removeprefix(PREFIX), root_dir=folder, recursive=True):
        if not is_passed_over(name):
            with suppress(OSError):
                found[name] = os.stat(os.path.join(folder, name))
    return found


def findings(*searches: Mapping[str, os.stat_result]) -> str:
    """A digest of the names found. Empty files are locks and markers, and come and go freely."""
    names = {
        name
        for found in searches
        for name, status in found.items()
        if status.st_size or stat.S_ISDIR(status.st_mode)
    }
    return hashlib.sha256(b"\0".join(map(os.fsencode, sorted(names)))).hexdigest()


def sought(event: str, arguments: tuple[Any, ...]) -> tuple[str, str] | None:
    """The path that an audit event starts from, and the pattern below it."""
    if event in LISTINGS:
        start, pattern = arguments[0] or ".", "*"
    elif event == "glob.glob/2":
        parts = Path(os.fsdecode(arguments[0])).parts
        plain = list(itertools.takewhile(lambda it: not glob.has_magic(_ESCAPE.sub("", it)), parts))
        start = os.path.join(
            os.fsdecode(arguments[2] or ""), *(_ESCAPE.sub(r"\1", part) for part in plain)
        )
        pattern = "/".join(parts[len(plain) :])
    else:
        start, pattern = arguments[0], "**/" * event.endswith("rglob") + os.fspath(arguments[1])
    return None if isinstance(start, int) else (os.fsdecode(start), pattern)


def is_users_own(frame: FrameType | None, by_pattern: bool) -> bool:
    """Whether the user's code asked. Imports and libraries look around for reasons of their own."""
    while frame:
        module = str(frame.f_globals.get("__name__")).partition(".")[0]
        if module not in _GO_BETWEENS:
            return is_users(frame.f_globals)
        if not by_pattern and (module == "glob" or frame.f_code.co_name in ("glob", "rglob")):
            return False  # a step of a search whose pattern is known already
        frame = frame.f_back
    return False


def report_misses(hear: Callable[[str, FrameType | None], None]) -> None:
    """`exists`, `is_file` and their like come through `os.stat`, which has no audit event."""
    plain_stat = os.stat

    @functools.wraps(plain_stat)
    def reporting(path: Any, **options: Any) -> os.stat_result:
        try:
            return plain_stat(path, **options)
        except FileNotFoundError:
            if options.get("dir_fd") is None:
                hear(os.fsdecode(path), sys._getframe().f_back)
            raise

    reporting.__module__ = "os"  # where pickle will find it
    for able in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks):
        if plain_stat in able:
            able.add(reporting)
    os.stat = reporting
