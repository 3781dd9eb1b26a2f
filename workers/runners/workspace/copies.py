"""Copy a study's folder: small files whole, and large ones as links."""

import hashlib
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ....errors import RunError
from ...identity.files.study_folder import StudyFolder

LARGEST_COPY = 32 * 2**20
MOST_COPIED = 512 * 2**20


class Item(NamedTuple):
    """One entry of a copy, with all that it takes to make it again."""

    kind: str
    """A "folder", a "file", a "link" within the copy, or what stays "outside" and is linked."""
    origin: Path | None = None
    content: bytes | None = None
    """The content of a file that is not copied from its origin."""
    modified: int | None = None
    mode: int = 0o700

    def make(self, path: Path) -> str | None:
        """Make the entry at this path. For a file, give its SHA-256."""
        if self.kind == "folder":
            path.mkdir(exist_ok=True)
            return None
        if self.kind != "file":
            assert self.origin
            _link(self.origin, path)
            return None
        content = self.content
        if content is None:
            assert self.origin
            content = self.origin.read_bytes()
        path.write_bytes(content)
        path.chmod(self.mode)
        if self.modified is not None:  # a model may take the newest of several files
            os.utime(path, ns=(0, self.modified))
        return hashlib.sha256(content).hexdigest()


def items_of(folder: StudyFolder) -> dict[str, Item]:
    """By name, a folder before what it holds."""
    entries = list(folder.walk())
    copied = set(_smallest({name: status for name, kind, status in entries if kind == "file"}))
    items = {}
    for name, kind, status in entries:
        path = folder.path / name
        if kind == "folder":
            items[name] = Item("folder")
        elif kind == "link":
            route = os.path.relpath(os.path.realpath(path), os.path.realpath(path.parent))
            items[name] = Item("link", Path(route))
        elif name in copied and os.access(path, os.R_OK):
            items[name] = Item("file", path, None, status.st_mtime_ns, stat.S_IMODE(status.st_mode))
        else:
            items[name] = Item("outside", path.resolve())
    return items


def _smallest(files: dict[str, os.stat_result]) -> Iterator[str]:
    room = MOST_COPIED
    for name, status in sorted(files.items(), key=lambda pair: pair[1].st_size):
        room -= status.st_size
        if stat.S_ISREG(status.st_mode) and status.st_size <= LARGEST_COPY and room >= 0:
            yield name


def _link(target: Path, path: Path) -> None:
    try:
        path.symlink_to(target)
    except OSError as error:
        # Windows allows links only in its developer mode, so there the file is copied.
        origin = path.parent / target
        if origin.is_file():
            shutil.copy2(origin, path)
        elif os.name == "nt":
            import _winapi

            _winapi.CreateJunction(str(origin), str(path))  # pyright: ignore[reportAttributeAccessIssue]
        else:
            raise RunError(
                f"A link cannot be made in {path.parent}: {error.strerror}. Set TMPDIR to a "
                "folder on a local disk."
            ) from None


def remove(path: Path) -> None:
    """Whatever is there, and never what a link leads to."""
    if path.is_dir() and not path.is_symlink():
        path.chmod(0o700)
        for inner in path.iterdir():
            remove(inner)
        path.rmdir()
    else:
        path.unlink(missing_ok=True)
