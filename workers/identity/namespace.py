"""The modules of one study folder, kept apart from those of the process and of other studies.

They are in `sys.modules` only while their namespace is in force, which is what pickle, dataclasses
and type hints need. At any other time nothing but the namespace knows of them.
"""

import builtins
import importlib.util
import itertools
import os
import pkgutil
import shutil
import sys
import tempfile
import uuid
import weakref
from collections.abc import Iterable, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from .file_hashes import hash_if_present, is_library
from .imports import ELSEWHERE, Snapshot, find_in
from .reads import hashes_now, name_within, unwatched

_alive: "weakref.WeakValueDictionary[int, Namespace]" = weakref.WeakValueDictionary()
_serial_numbers = itertools.count()
_editions: dict[Path, tuple[str, dict[Path, str]]] = {}
_in_force: "Namespace | None" = None


def start_study(folder: Path) -> None:
    """Sources read from now on get new modules, since old ones may remember what is now untrue."""
    _editions.pop(folder.resolve(), None)


def edition_of(snapshot: Snapshot) -> str:
    """A token that a folder's snapshots share, until a study starts or a file changes."""
    token, hashes = _editions.get(snapshot.folder, ("", {}))
    if not token or any(hash_if_present(path) != content for path, content in hashes.items()):
        token, hashes = uuid.uuid4().hex, {}
    hashes |= {snapshot.origins[name]: content for name, content in snapshot.hashes.items()}
    _editions[snapshot.folder] = token, hashes
    return token


def switch(space: "Namespace | None") -> "Namespace | None":
    """Put a namespace in force, in place of the one that is returned."""
    global _in_force
    previous, _in_force = _in_force, space
    if previous and previous is not space:
        previous._leave()
    if space and space is not previous:
        space._enter()
    return previous


class Namespace:
    """Holds the union of snapshots that agree, and is the import hook that serves them."""

    def __init__(self, folder: Path, edition: str) -> None:
        self.edition = edition
        self.union = Snapshot(folder)
        self.modules: dict[str, ModuleType] = {}
        self.by_file: dict[str, ModuleType] = {}
        self.importing: list[str] = []
        """The files whose top-level code is running, innermost last."""
        self.reads: dict[tuple[str, str | None], str] = {}
        """Hashes, by the name of the file read and of the module that was being imported."""
        self.builtins = vars(builtins) | {"__import__": self._import}
        self._top_names: set[str] = set()
        self._found: set[str] = set()
        self._roots: set[str] = set()
        self._path: list[str] = []
        self._copy: Path | None = None
        self._hidden: dict[str, ModuleType] = {}
        self._path_outside: list[str] = []
        _alive[next(_serial_numbers)] = self

    @classmethod
    def of(cls, snapshot: Snapshot, edition: str) -> "Namespace":
        """A namespace with the snapshot in it: one that is in use, if the two agree."""
        spaces = [it for it in _alive.values() if it.edition == edition and it._agrees(snapshot)]
        spaces = spaces or [cls(snapshot.folder, edition)]
        space = max(spaces, key=lambda it: len(it.union.modules.keys() & snapshot.modules))
        # What is in force was worked out from the union, so it must not change meanwhile.
        previous = switch(None)
        space._join(snapshot)
        switch(previous)
        return space

    def _agrees(self, snapshot: Snapshot) -> bool:
        ours = self.union
        return (
            all(ours.hashes.get(name, it) == it for name, it in snapshot.hashes.items())
            and all(ours.modules.get(name, it) == it for name, it in snapshot.modules.items())
            and ours.foreign.isdisjoint(snapshot.modules)
            and snapshot.foreign.isdisjoint(ours.modules)
            and not self.has_stale_reads()
        )

    def _join(self, snapshot: Snapshot) -> None:
        self.union.contents |= snapshot.contents
        self.union.hashes |= snapshot.hashes
        self.union.origins |= snapshot.origins
        self.union.modules |= snapshot.modules
        self.union.scripts |= snapshot.scripts
        self.union.foreign |= snapshot.foreign
        self._top_names |= {name.partition(".")[0] for name in snapshot.modules}
        if self._copy:
            self._write(snapshot.contents)
        folders = self._folders(snapshot.roots)
        self._path += [folder for folder in folders if folder not in self._path]
        self._roots.update(folders)
        # The process's own copies of these would be used without being read, and so unseen.
        reachable = {name for name in snapshot.foreign if "." not in name}
        if snapshot.imports_dynamically:
            reachable |= {module.name for module in pkgutil.iter_modules(folders)}
        for name in reachable - {"__main__"}:
            file = getattr(sys.modules.get(name), "__file__", None)
            if file and not is_library(file):
                self._top_names.add(name)

    def _folders(self, names: Sequence[str]) -> list[str]:
        """Where to look for modules: in the original folders, then in the copy if it is needed."""
        folders = [self.union.origins[name] for name in names]
        if self.differing(self.union.hashes):
            folders += map(self._in_copy, names)
        return list(map(str, folders))

    def has_stale_reads(self) -> bool:
        """Whether a module may hold what it read from a file that has changed since."""
        with unwatched():
            unlisted = [name for name, _ in self.reads if name not in self.union.hashes]
            now = hashes_now(unlisted, self.union.folder) | self.union.hashes
            return any(content != now[name] for (name, _), content in self.reads.items())

    def differing(self, names: Iterable[str]) -> list[str]:
        """Those files that are no longer, or are not on this machine, as they were read."""
        with unwatched():
            return [
                name
                for name in names
                if hash_if_present(self.union.origins[name]) != self.union.hashes[name]
            ]

    def copy(self) -> Path:
        """The stand-in for the study folder in a private copy, which lasts as long as this does."""
        if self._copy is None:
            top = tempfile.mkdtemp(prefix="runbridge-code-")
            weakref.finalize(self, _remove, top, os.getpid())
            # As deep as the original, so that names which start with `..` stay inside.
            self._copy = Path(top).resolve().joinpath(*self.union.folder.parts[1:])
            self._copy.mkdir(parents=True, exist_ok=True)
            self._write(self.union.contents)
        return self._copy

    def _write(self, contents: dict[str, bytes]) -> None:
        with unwatched():
            for name, content in contents.items():
                if not (path := self._in_copy(name)).exists():
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(content)
                    path.chmod(0o700)

    def _in_copy(self, name: str) -> Path:
        return Path(os.path.normpath(self.copy() / name.replace(ELSEWHERE, "_imported", 1)))

    def name_for(self, path: str) -> str:
        """The name that a file has in the snapshots, or would have."""
        for name in self.union.hashes:
            if name.startswith(("..", ELSEWHERE)) and Path(path) in (
                self.union.origins[name],
                self._copy and self._in_copy(name),
            ):
                return name
        return name_within(name_within(path, self._copy or self.union.folder), self.union.folder)

    def _import(self, *arguments: Any, **keywords: Any) -> ModuleType:
        """An import statement finds its own modules, even if other code called its function."""
        previous = switch(self)
        try:
            return builtins.__import__(*arguments, **keywords)
        finally:
            switch(previous)

    def _enter(self) -> None:
        self._hidden = {name: sys.modules.pop(name) for name in self._names_in_the_way()}
        self._path_outside = sys.path[:]
        sys.modules.update(self.modules)
        sys.path[:0] = self._path
        sys.meta_path.insert(0, self)

    def _leave(self) -> None:
        path = self._path_outside
        sys.meta_path.remove(self)
        if len(sys.path) != len(path) + len(self._path):
            known = {*path} - {*self._path}
            self._path = list(dict.fromkeys(entry for entry in sys.path if entry not in known))
        sys.path[:] = path
        self.modules = {name: sys.modules.pop(name) for name in self._found if name in sys.modules}
        sys.modules.update(self._hidden)

    def _names_in_the_way(self) -> list[str]:
        taken = [name for name in self._top_names if name in sys.modules]
        packages = tuple(f"{name}." for name in taken if hasattr(sys.modules[name], "__path__"))
        if packages:
            taken += [name for name in sys.modules.copy() if name.startswith(packages)]
        return taken

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = self._from_snapshot(name) or self._from_disk(name, path)
        if spec:
            self._found.add(name)
            self._top_names.add(name.partition(".")[0])
        return spec

    def _from_snapshot(self, name: str) -> ModuleSpec | None:
        module = self.union.modules.get(name)
        if module is None or self._is_overridden(name):
            return None
        folders = self._folders(module.folders)
        if module.file is None:
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = folders
            return spec
        moved = self.differing(self.union.hashes)
        file = self._in_copy(module.file) if moved else self.union.origins[module.file]
        return SnapshotLoader(name, str(file), self, module.file).spec(folders or None)

    def _is_overridden(self, name: str) -> bool:
        """Whether the code has put a folder first on `sys.path` that has another such module."""
        top = name.partition(".")[0]
        added = itertools.takewhile(lambda entry: entry not in self._roots, sys.path)
        found = find_in(top, [Path(entry).absolute() for entry in added])
        if top in self.union.scripts or found is None or found.file is None:
            return False
        return self.name_for(str(found.file)) != self.union.modules[top].file

    def _from_disk(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """A local module that no import statement named. Reading it makes it an undeclared file."""
        top = name.partition(".")[0]
        is_in_foreign_package = path is not None and top not in self._found
        if is_in_foreign_package or top == "runbridge" or top in sys.builtin_module_names:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None:
            return None
        folders = list(spec.submodule_search_locations or ())
        if any(map(is_library, [spec.origin] if spec.origin else folders)):
            return None
        if spec.origin is None:
            # A bare folder gives way to a package that another import hook knows.
            others = (it for it in sys.meta_path if it is not PathFinder)
            if any(it.find_spec(name, path) for it in others if not isinstance(it, Namespace)):
                return None
        elif isinstance(spec.loader, SourceFileLoader):
            loader = SnapshotLoader(name, spec.origin, self, self.name_for(spec.origin))
            return loader.spec(folders or None)
        return spec


class SnapshotLoader(SourceFileLoader):
    """Executes the bytes that were hashed, and never reads or writes a compiled copy."""

    def __init__(self, name: str, path: str, space: Namespace, file: str) -> None:
        super().__init__(name, path)
        self.space, self.file = space, file

    def spec(self, folders: list[str] | None) -> ModuleSpec | None:
        return importlib.util.spec_from_file_location(
            self.name, self.path, loader=self, submodule_search_locations=folders
        )

    def get_data(self, path: str) -> bytes:
        if path == self.path and self.file in self.space.union.contents:
            return self.space.union.contents[self.file]
        return super().get_data(path)

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)

    def exec_module(self, module: ModuleType) -> None:
        # `sub/models.py` may be both `models` and `sub.models`; its classes must exist only once.
        if self.file in self.space.by_file and not self.is_package(self.name):
            sys.modules[self.name] = self.space.by_file[self.file]
            return
        vars(module)["__builtins__"] = self.space.builtins
        self.space.importing.append(self.file)
        try:
            exec(self.get_code(self.name), vars(module))
        finally:
            self.space.importing.pop()
        self.space.by_file[self.file] = module


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # A forked child must leave its parent's copy alone.
        shutil.rmtree(folder, ignore_errors=True)
