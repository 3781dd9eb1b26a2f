"""The hashes of files on disk, and which files are the user's."""

import functools
import hashlib
import os
import sys
import sysconfig
import time
from collections.abc import Iterator
from pathlib import Path

CLUTTER = frozenset(
    {"__pycache__", ".git", ".hg", ".svn", ".runbridge", ".venv", ".ipynb_checkpoints"}
    | {".pytest_cache", ".mypy_cache", ".ruff_cache", ".DS_Store", "Thumbs.db", ".Rhistory"}
)
# Clocks of file systems tick this slowly at worst, so a younger file may change unnoticed.
SETTLED_NANOSECONDS = 2 * 10**9

_RUNBRIDGE = Path(__file__).resolve().parents[3]
_OWN_PACKAGES = ("deploy", "estimators", "orchestrator", "store", "workers")
_LIBRARIES = tuple(
    os.path.realpath(place) + os.sep
    for place in (
        sysconfig.get_path("stdlib"),
        Path(sys.base_prefix, "DLLs"),
        *(_RUNBRIDGE / package for package in _OWN_PACKAGES),
        *_RUNBRIDGE.glob("*.py"),
    )
)
_INSTALLED = frozenset({"site-packages", "dist-packages"})
# Numba keeps compiled code in these, and may do so anywhere. They come and go, as .pyc files do.
_COMPILED = tuple(suffix + os.sep for suffix in (".nbi", ".nbc"))
_known: dict[str, tuple[tuple[int, ...], str]] = {}


def hash_file(path: str | Path) -> str:
    """The SHA-256 of a file, in hex. The file is read again only if it may have changed."""
    status = os.stat(path)
    stamp = (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
    known = _known.get(os.fspath(path))
    if known and known[0] == stamp:
        return known[1]
    settled = time.time_ns() - max(status.st_mtime_ns, status.st_ctime_ns) > SETTLED_NANOSECONDS
    with open(path, "rb") as file:
        found = hashlib.file_digest(file, "sha256").hexdigest()
    if settled:
        _known[os.fspath(path)] = (stamp, found)
    return found


def hash_if_present(path: str | Path) -> str | None:
    """The file's hash. None for anything but a regular file that can be read."""
    try:
        return hash_file(path) if os.path.isfile(path) else None
    except OSError:
        return None


def files_under(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """The regular files at any depth, without clutter. Links are followed, but not in circles."""
    if folder.resolve() in above:
        return
    for path in sorted(folder.iterdir()):
        if path.name in CLUTTER:
            continue
        if path.is_dir():
            yield from files_under(path, above | {folder.resolve()})
        elif path.is_file():
            yield path


@functools.lru_cache(maxsize=2**14)
def is_library(path: str | Path) -> bool:
    """Whether a file belongs to Python, to an installed package or to runbridge."""
    real = os.path.realpath(path) + os.sep
    is_installed = real.startswith(_LIBRARIES) or not _INSTALLED.isdisjoint(real.split(os.sep))
    return is_installed or real.endswith(_COMPILED)


def installed_package(path: Path) -> Path | None:
    """The folder or file directly under site-packages that holds a file."""
    for place in (path, *path.parents):
        if place.parent.name in _INSTALLED:
            return place
    return None


def installed_hashes(path: Path) -> dict[str, str]:
    """The hash of every file of the installed package that holds a file, if one does."""
    package = installed_package(path)
    if package is None:
        return {}
    files = files_under(package) if package.is_dir() else [package]
    return {
        f"<installed>/{file.relative_to(package.parent).as_posix()}": hash_file(file)
        for file in files
    }
