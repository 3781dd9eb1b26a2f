"""User code named in a study: read once, so that what is hashed is exactly what runs."""

import glob
import hashlib
import importlib
import json
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...errors import StudyError, suggestion
from . import reads
from .file_hashes import CLUTTER, files_under, installed_hashes
from .files_named_in_code import mentioned_files
from .imports import ELSEWHERE, Snapshot, find_anywhere, parse
from .namespace import Namespace, edition_of, start_study, switch
from .reads import watch_reads
from .signatures import Parameters, check_defined, declared_parameters, missing_name

__all__ = ["Parameters", "Source", "start_study", "watch_reads"]

# `sys.modules` and the working directory belong to the whole process.
_one_thread = threading.RLock()


@dataclass(eq=False)
class Source:
    """A picklable snapshot of a target, the local modules it imports and the files under `code`."""

    folder: Path
    target: str | None
    files: dict[str, str]
    """The SHA-256 of each file, by its path relative to the folder."""
    digest: bytes
    _snapshot: Snapshot = field(repr=False)
    _module: str = field(repr=False)
    _edition: str = field(repr=False)
    _space: Namespace | None = field(default=None, repr=False)
    _workplace: str = field(default="", repr=False)

    @classmethod
    def read(cls, folder: Path, target: str | None, code: Sequence[str] = ()) -> "Source":
        """`target` is "model.py:name" or "package.module:name". Nothing is executed."""
        snapshot = Snapshot(folder.resolve())
        module, identity = _add_target(snapshot, target) if target is not None else ("", None)
        for pattern in code:
            for path in _matches(snapshot.folder, pattern):
                snapshot.add_listed(path)
        files = dict(sorted((snapshot.hashes | _installed(module, snapshot)).items()))
        digest = hashlib.sha256(json.dumps([identity, files]).encode()).digest()
        return cls(snapshot.folder, target, files, digest, snapshot, module, edition_of(snapshot))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_space": None}

    def parameters(self) -> Parameters | None:
        """The target's parameters, where its source leaves no doubt of them."""
        module = self._snapshot.modules.get(self._module)
        if self.target is None or module is None or module.file is None:
            return None
        tree = parse(self._snapshot.contents[module.file], module.file)
        return declared_parameters(tree, self.target.rpartition(":")[2])

    def load(self) -> Any:
        """The target. Whatever the user's code raises on being imported is passed on."""
        assert self.target is not None
        self._renew()
        if self._snapshot.hashes | _installed(self._module, self._snapshot) != self.files:
            raise StudyError(
                f"The installed package of {self.target} is not the one that the study started "
                "with. Install the same release on every node, then run again."
            )
        owner, _, names = self.target.rpartition(":")
        with self.active(), watch_reads():
            found = importlib.import_module(self._module)
            for name in names.split("."):
                if not hasattr(found, name):
                    raise missing_name(name, owner, dir(found))
                found, owner = getattr(found, name), name
        return found

    @contextmanager
    def active(self) -> Iterator[None]:
        """Put the snapshot's modules and the study folder in force, for any call of user code."""
        with _one_thread:
            space, directory = self._namespace(), os.getcwd()
            try:
                os.chdir(self._workplace)
            except FileNotFoundError:
                os.chdir(space.copy())
            previous = switch(space)
            reads.readers.append(self)
            try:
                yield
            finally:
                reads.recall()
                reads.readers.pop()
                switch(previous)
                os.chdir(directory)

    def root(self) -> Path:
        """The study folder if it now holds the snapshot's bytes, or else a copy that does."""
        space = self._namespace()
        differing = space.differing(self._snapshot.hashes)
        for name in differing:
            # A command would import this one from where it is, and not from the copy.
            if name.startswith(ELSEWHERE) and self.target is None:
                raise _changed_meanwhile(self._snapshot.origins[name])
        return self.folder if self.folder.is_dir() and not differing else space.copy()

    def unlisted_files(self) -> list[Path]:
        """Files of the study folder that the code names, and may read."""
        return mentioned_files(self._snapshot)

    def runs_in_a_copy(self) -> bool:
        """Whether the code has only its listed files around it, as on another machine."""
        self._namespace()
        return self._workplace != str(self.folder)

    def _renew(self) -> None:
        """Leave modules behind that may hold what they read from a file that has changed since."""
        with _one_thread:
            if (old := self._space) and old.has_stale_reads():
                self._space = None
                previous = switch(self._namespace())
                if previous is not old:
                    switch(previous)

    def _namespace(self) -> Namespace:
        if self._space is None:
            self._space = space = Namespace.of(self._snapshot, self._edition)
            data = [name for name in self._snapshot.hashes if not name.endswith(".py")]
            is_usable = self.folder.is_dir() and not space.differing(data)
            self._workplace = str(self.folder if is_usable else space.copy())
        return self._space

    # The rest is the `reads.Reader` protocol.

    def name_for(self, path: str, was_relative: bool) -> str:
        return self._namespace().name_for(path)

    def note(self, name: str, content: str) -> bool:
        space = self._namespace()
        declared = self.files.get(name)
        if declared not in (None, content):
            raise _changed_meanwhile(name)
        importer = space.importing[-1] if space.importing else None
        if importer or not declared:
            space.reads.setdefault((name, importer), content)
        return not declared

    def forget(self, name: str) -> None:
        space = self._namespace()
        space.reads = {key: content for key, content in space.reads.items() if key[0] != name}

    def earlier_reads(self) -> dict[str, str]:
        space = self._namespace()
        known, reaches_all = space.union.hashes, self._snapshot.imports_dynamically
        found = {
            name: content
            for (name, importer), content in space.reads.items()
            if reaches_all or importer in self.files or importer not in known
        }
        if reaches_all:
            found |= {name: known[name] for name in space.by_file if name in known}
        return {name: content for name, content in found.items() if name not in self.files}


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
    with reads.unwatched():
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


def _changed_meanwhile(file: str | Path) -> StudyError:
    return StudyError(f"{file} changed while the study was running. Run the study again.")


def _missing_file(path: Path, context: str) -> StudyError:
    beside = [it.name for it in sorted(path.parent.glob("*")) if it.suffix == path.suffix]
    beside = [name for name in beside if name != path.name and name not in CLUTTER]
    advice = suggestion(path.name, beside) if beside else "Paths are relative to the study file."
    return StudyError(f"{context} {path}, where there is no file. {advice}")
