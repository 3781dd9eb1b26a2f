"""One side of an input that is a file, a settings file, a folder or a git revision."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath

from ....errors import StudyError
from ....workers.formats.configs import Config, read_config
from ....workers.formats.tables import read_bytes
from ....workers.hybrids.arguments import File
from ....workers.hybrids.files.folder import Folder, read_folder
from ....workers.hybrids.files.split_config import config_digest, differences
from ....workers.identity.digest import digest
from ..changes import Change, describe_files, describe_folders
from ..changes.settings import describe_settings
from ..spec import Side
from .revisions import Revision

KINDS = ("file", "config", "folder", "git")
Locate = Callable[[str], str | Path]


@dataclass(frozen=True)
class Version:
    content: File | Config | Folder
    shown: str
    commits: tuple[str, ...] = ()

    @cached_property
    def digest(self) -> bytes:
        content = self.content
        if isinstance(content, Config):
            return config_digest(content, content.tree)
        if isinstance(content, File):
            return digest(("file", content.suffix, content.content))
        return content.digest


def locate(folder: Path, location: str) -> str | Path:
    return location if "://" in location else folder / os.path.expanduser(location)


def read_version(side: Side, find: Locate, covered: Sequence[str] = ()) -> Version:
    """`covered` are the paths in it that another input is placed over, or a result."""
    exclude = [*side.exclude, *covered]
    if isinstance(side.folder, Version):  # read already, by the machine that submitted the study
        return side.folder
    if side.git:
        revision = Revision.find(side.git, _local(find(side.path)), exclude)
        found = revision.read()
        if not isinstance(found, Folder):
            found = File(_suffix(revision.path), *found)
        return Version(found, revision.source, revision.commits())
    if side.kind == "folder":
        if not isinstance(side.folder, str) or not side.folder:
            raise StudyError('Give the path of a folder, like { folder = "risk_q2" }.')
        return Version(read_folder(_local(find(side.folder)), exclude), side.folder)
    location = side.file or side.config or ""
    name, path = file_name(location), find(location)
    content = read_bytes(path)
    if side.config:
        return Version(read_config(name, content), name)
    is_executable = isinstance(path, Path) and os.access(path, os.X_OK)
    return Version(File(_suffix(name), content, is_executable), name)


def as_settings(version: Version) -> Version:
    content = version.content
    if isinstance(content, Folder):
        raise StudyError(
            f"{version.shown} is a folder, which cannot be split. Remove `split`, and make a file "
            "in it an input of its own, with a `place`."
        )
    if isinstance(content, File):
        return replace(version, content=read_config(version.shown, content.content, content.suffix))
    return version


def describe_versions(before: Version, after: Version) -> Change:
    old, new, names = before.content, after.content, (before.shown, after.shown)
    if isinstance(old, Folder) and isinstance(new, Folder):
        files = (
            {name: one.content for name, one in side.files.items() if not name.endswith("/")}
            for side in (old, new)
        )
        return describe_folders(names, next(files), next(files), commits_between(before, after))
    if isinstance(old, Folder) or isinstance(new, Folder):
        return Change(before=before.shown, after=after.shown)
    if isinstance(old, Config) and isinstance(new, Config):
        change = describe_settings(differences(old.tree, new.tree))
        change.before, change.after = names
        return change
    if not after.commits:
        return describe_files(names, old.content, new.content)
    name = PurePosixPath(after.shown.rpartition(" at ")[0]).name
    commits = commits_between(before, after)
    return describe_folders(names, {name: old.content}, {name: new.content}, commits)


def commits_between(before: Version, after: Version) -> list[str]:
    """The subjects of the commits that only the later revision has."""
    earlier = set(before.commits)
    return [one.partition(" ")[2] for one in after.commits if earlier and one not in earlier]


def file_name(location: str) -> str:
    return PurePosixPath(location.partition("?")[0] if "://" in location else location).name


def _suffix(name: str) -> str:
    path = PurePosixPath(name)
    return "".join(path.suffixes[-2 if path.suffix == ".gz" else -1 :])


def _local(path: str | Path) -> Path:
    if not isinstance(path, Path):
        raise StudyError(
            "A folder or a repository must be on this machine. Copy or clone it, and give its path."
        )
    return path
