"""User code named in a study: read once, so that what is hashed is exactly what runs."""

import glob
import hashlib
import json
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ....errors import StudyError, suggestion
from ..files.file_hashes import CLUTTER, files_under, installed_hashes
from .imports import Snapshot, find_anywhere, lies_in, parse
from .signatures import Parameters, check_defined, declared_parameters


@dataclass(eq=False)
class Source:
    """A picklable snapshot of a target, the local modules it imports and the files under `code`."""

    folder: Path
    target: str | None
    files: dict[str, str]
    """The SHA-256 of each file, by its path relative to the folder."""
    digest: bytes
    snapshot: Snapshot = field(repr=False)
    module: str = field(repr=False)

    @classmethod
    def read(
        cls, folder: Path, target: str | None, code: Sequence[str] = (), placed: Sequence[Path] = ()
    ) -> "Source":
        """`target` is "model.py:name" or "package.module:name". Nothing is executed."""
        snapshot = Snapshot(folder.resolve(), placed=placed)
        module, identity = _add_target(snapshot, target) if target is not None else ("", None)
        for pattern in (one for one in code if not lies_in(snapshot.folder / one, placed)):
            for path in _matches(snapshot.folder, pattern):
                snapshot.add_listed(path)
        files = dict(sorted((snapshot.hashes | _installed(module, snapshot)).items()))
        digest = hashlib.sha256(json.dumps([identity, files]).encode()).digest()
        return cls(snapshot.folder, target, files, digest, snapshot, module)

    @property
    def snapshots(self) -> list[Snapshot]:
        return [self.snapshot]

    @property
    def directory(self) -> Path:
        """The working directory that it expects."""
        return self.folder

    def parameters(self) -> Parameters | None:
        """The target's parameters, where its source leaves no doubt of them."""
        module = self.snapshot.modules.get(self.module)
        if self.target is None or module is None or module.file is None:
            return None
        tree = parse(self.snapshot.contents[module.file], module.file)
        return declared_parameters(tree, self.target.rpartition(":")[2])

    def check_installed_package(self) -> None:
        if self.snapshot.hashes | _installed(self.module, self.snapshot) != self.files:
            raise StudyError(
                f"The installed package of {self.target} is not the one that the study started "
                "with. Install the same release on every node, then run again."
            )


def _add_target(snapshot: Snapshot, target: str) -> tuple[str, str]:
    """Returns the module to import, and the target in a standard spelling."""
    place, _, names = target.rpartition(":")
    is_file = place.endswith(".py")
    if not all(map(str.isidentifier, (names if is_file else f"{place}.{names}").split("."))):
        raise StudyError(
            f"{target!r} does not name Python code. Write a file or a module, a colon and a name, "
            'as in "model.py:forecast" or "package.module:forecast".'
        )
    if is_file:
        path = Path(os.path.normpath(snapshot.folder / place))
        if not path.is_file():
            raise _missing_file(path, f"{target!r} names")
        module = snapshot.add_script(path)
    else:
        snapshot.add_module(module := place)
        top = module.partition(".")[0]
        is_library = top in sys.stdlib_module_names or find_anywhere(top)
        if module not in snapshot.modules and (top in snapshot.modules or not is_library):
            raise StudyError(
                f"{target!r} names the module {module}, which is neither in {snapshot.folder} nor "
                "installed. Correct the name, or install its package."
            )
    found = snapshot.modules.get(module)
    if found and found.file and not found.folders:
        check_defined(parse(snapshot.contents[found.file], place), names.partition(".")[0], place)
    return module, f"{found.file if found and found.file else module}:{names}"


def _installed(module: str, snapshot: Snapshot) -> dict[str, str]:
    """Installed packages count by name alone, except the one that holds the target."""
    if not module or module in snapshot.modules:
        return {}
    found = find_anywhere(module.partition(".")[0])
    return installed_hashes(found.file or found.folders[0]) if found else {}


def _matches(folder: Path, pattern: str) -> list[Path]:
    is_literal = os.path.exists(folder / pattern)
    names = [pattern] if is_literal else sorted(glob.glob(pattern, root_dir=folder, recursive=True))
    files: list[Path] = []
    for name in names:
        path = Path(os.path.normpath(folder / name))
        if is_literal or CLUTTER.isdisjoint(Path(name).parts):
            try:
                files += files_under(path) if path.is_dir() else filter(Path.is_file, [path])
            except OSError as error:
                raise StudyError(f"Cannot read {path}: {error.strerror}. Check `code`.") from None
    if not files:
        raise _missing_file(folder / pattern, f"`code` lists {pattern!r}, that is,")
    return files


def _missing_file(path: Path, context: str) -> StudyError:
    beside = [it.name for it in sorted(path.parent.glob("*")) if it.suffix == path.suffix]
    beside = [name for name in beside if name != path.name and name not in CLUTTER]
    advice = suggestion(path.name, beside) if beside else "Paths are relative to the study file."
    return StudyError(f"{context} {path}, where there is no file. {advice}")
