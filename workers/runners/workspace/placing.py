"""Make room for a run's files in its workspace, and see afterwards whether it opened them."""

import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from .copies import remove


def vacated(folder: Path, place: str) -> Path:
    """The place, with nothing at it, and with no link on the way that leads out of `folder`."""
    if place == ".":
        return folder
    path = folder
    for name in PurePosixPath(place).parts[:-1]:
        path /= name
        if path.is_symlink() and not path.resolve().is_relative_to(folder.resolve()):
            shared = path.resolve()
            path.unlink()
            path.mkdir()
            for entry in shared.iterdir() if shared.is_dir() else ():
                (path / entry.name).symlink_to(entry)
        path.mkdir(exist_ok=True)
    # Writing over a file could alter the user's own through a link, or count as reading it.
    remove(folder / place)
    return folder / place


def mark_unread(path: Path) -> None:
    for file in _files(path):
        os.utime(file, ns=(0, file.stat().st_mtime_ns))


def is_unread(path: Path) -> bool:
    times = [file.stat().st_atime_ns for file in _files(path)]
    return bool(times) and not any(times)


def _files(path: Path) -> Iterator[Path]:
    return filter(Path.is_file, [path, *path.rglob("*")])
