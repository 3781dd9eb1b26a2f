"""A folder as one value, which counts by its content and travels as that."""

import os
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import ClassVar, NamedTuple

from ....errors import StudyError, suggestion
from ...identity.digest import digest

MOST_BYTES = 2 * 2**30
MOST_FILES = 100_000
_LEFT_OUT = frozenset({".git", ".hg", ".svn", ".runbridge", "__pycache__", ".DS_Store"})


class Entry(NamedTuple):
    content: bytes
    is_executable: bool = False


@dataclass(frozen=True)
class Folder:
    files: Mapping[str, Entry]
    """By path, with forward slashes. The path of an empty folder ends in one."""
    suffix: ClassVar[str] = ""

    @property
    def digest(self) -> bytes:
        return digest(("folder", [(name, *self.files[name]) for name in sorted(self.files)]))

    @property
    def top_entries(self) -> list[str]:
        return list(dict.fromkeys(path.partition("/")[0] for path in self.files))

    def write(self, path: Path) -> None:
        path.mkdir(parents=True, exist_ok=True)
        for name, entry in self.files.items():
            (path / name.rpartition("/")[0]).mkdir(parents=True, exist_ok=True)
            if not name.endswith("/"):
                (path / name).write_bytes(entry.content)
                if entry.is_executable:
                    (path / name).chmod(0o755)


def read_folder(top: Path, exclude: Sequence[str] = ()) -> Folder:
    if not top.is_dir():
        folders = sorted(one.name for one in top.parent.glob("*") if one.is_dir())
        advice = suggestion(top.name, folders) if folders else "Correct the path."
        raise StudyError(f"There is no folder {top}. {'Use `file`.' if top.exists() else advice}")
    try:
        found = listed(top, exclude)
        check_size(str(top), len(found), sum(status.st_size for status in found.values()))
        return Folder(
            {
                name: Entry(b"")
                if name.endswith("/")
                else Entry((top / name).read_bytes(), bool(status.st_mode & stat.S_IXUSR))
                for name, status in found.items()
            }
        )
    except OSError as error:
        raise StudyError(
            f"{error.filename} cannot be read: {error.strerror}. Check your access to it, and "
            "that it is not a broken link."
        ) from None


def listed(top: Path, exclude: Sequence[str] = ()) -> dict[str, os.stat_result]:
    """What counts as the content of a folder. Links are followed."""
    found = {}
    for name, status in _walk(top, "", (), exclude):
        found[name] = status
        check_size(str(top), len(found), 0)
    return found


def is_left_out(name: str, exclude: Iterable[str] = ()) -> bool:
    """Whether it, or a folder above it, is a tool's own or matches one of the patterns."""
    path = PurePosixPath(name)
    return not _LEFT_OUT.isdisjoint(path.parts) or any(
        str(one) == pattern or fnmatchcase(str(one), pattern)
        for pattern in (pattern.rstrip("/") for pattern in (*exclude, "*.report"))
        for one in (path, *path.parents[:-1])
    )


def check_size(source: str, files: int, size: int) -> None:
    if files > MOST_FILES or size > MOST_BYTES:
        raise StudyError(
            f"{source} holds more than the limit of {MOST_FILES:,} files or {MOST_BYTES >> 30} "
            "GiB. Name a smaller folder, and make large files inputs of their own."
        )


def _walk(
    folder: Path, prefix: str, above: tuple[Path, ...], exclude: Sequence[str]
) -> Iterator[tuple[str, os.stat_result]]:
    if (real := folder.resolve()) in above:
        raise StudyError(f"{folder} is a link to a folder that holds it. Remove the link.")
    paths = sorted(
        path for path in folder.iterdir() if not is_left_out(prefix + path.name, exclude)
    )
    if prefix and not paths:
        yield prefix, folder.stat()
    for path in paths:
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            yield prefix + path.name, status
        elif stat.S_ISDIR(status.st_mode) and not (path / "pyvenv.cfg").exists():
            yield from _walk(path, f"{prefix}{path.name}/", (*above, real), exclude)
