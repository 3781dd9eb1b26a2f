"""The modules of one study folder, kept apart from those of the process and of other studies.

They are in `sys.modules` only between `enter` and `leave`, which is what pickle, dataclasses and
imports inside functions need. At any other time nothing but the namespace knows of them.
"""

import importlib.util
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from .file_hashes import hash_if_present, is_library
from .imports import ELSEWHERE, Snapshot
from .reads import changed_reads, name_within, unwatched

_alive: "weakref.WeakSet[Namespace]" = weakref.WeakSet()


class Namespace:
    """Holds the union of snapshots that agree, and is the import hook that serves them."""

    def __init__(self, folder: Path) -> None:
        self.union = Snapshot(folder)
        self.modules: dict[str, ModuleType] = {}
        self.by_file: dict[str, ModuleType] = {}
        self.importing: list[str] = []
        """The files whose top-level code is running, innermost last."""
        self.reads: dict[tuple[str, str | None], str] = {}
        """Hashes, by the name of the file read and of the module that was being imported."""
        self._top_names: set[str] = set()
        self._found: set[str] = set()
        self._path: list[str] = []
        self._copy: Path | None = None
        self._outside: list[tuple[dict[str, ModuleType], list[str]]] = []

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Namespace":
        """A namespace with the snapshot in it: one that is in use, if the two agree."""
        agreeing = (space for space in _alive if space._agrees(snapshot))
        space = max(agreeing, key=lambda space: len(space.modules), default=None)
        space = space or cls(snapshot.folder)
        space._join(snapshot)
        _alive.add(space)
        return space

    def _agrees(self, snapshot: Snapshot) -> bool:
        ours = self.union
        return (
            ours.folder == snapshot.folder
            and all(ours.hashes.get(name, it) == it for name, it in snapshot.hashes.items())
            and all(ours.modules.get(name, it) == it for name, it in snapshot.modules.items())
            # Code may reach any module here by a computed name, so none may be out of date.
            and not (snapshot.imports_dynamically and self.differing(ours.hashes))
            and not self.has_stale_reads()
        )

    def _join(self, snapshot: Snapshot) -> None:
        self.union.contents |= snapshot.contents
        self.union.hashes |= snapshot.hashes
        self.union.origins |= snapshot.origins
        self.union.modules |= snapshot.modules
        self._top_names |= {name.partition(".")[0] for name in snapshot.modules}
        roots = [snapshot.origins[name] for name in snapshot.roots]
        self._path += [str(root) for root in roots if str(root) not in self._path]
        if snapshot.imports_dynamically:
            # The process's own copies of these would be used without being read, and so unseen.
            self._top_names |= {
                path.stem
                for root in roots
                for path in (*root.glob("*.py"), *(it.parent for it in root.glob("*/__init__.py")))
                if (file := getattr(sys.modules.get(path.stem), "__file__", None))
                and not is_library(file)
                and path.stem != "__main__"
            }
        if self._copy:
            self._write(snapshot.contents)

    def has_stale_reads(self) -> bool:
        """Whether a module may hold what it read from a file that has changed since."""
        with unwatched():
            return any(
                content != self.union.hashes.get(name)
                and changed_reads({name: content}, self.union.folder)
                for (name, _), content in self.reads.items()
            ) or any(
                self.union.hashes.get(name, content) != content
                for (name, _), content in self.reads.items()
            )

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
        for name, origin in self.union.origins.items():
            if name.startswith(("..", ELSEWHERE)) and name in self.union.hashes:
                if path == str(origin) or (self._copy and path == str(self._in_copy(name))):
                    return name
        return name_within(name_within(path, self._copy or self.union.folder), self.union.folder)

    def enter(self) -> None:
        hidden = {name: sys.modules.pop(name) for name in self._names_in_the_way()}
        self._outside.append((hidden, sys.path[:]))
        sys.modules.update(self.modules)
        sys.path[:0] = self._path
        sys.meta_path.insert(0, self)

    def leave(self) -> None:
        hidden, path = self._outside.pop()
        sys.meta_path.remove(self)
        if len(sys.path) != len(path) + len(self._path):
            known = {*path} - {*self._path}
            self._path = list(dict.fromkeys(entry for entry in sys.path if entry not in known))
        sys.path[:] = path
        self.modules = {name: sys.modules.pop(name) for name in self._found if name in sys.modules}
        sys.modules.update(hidden)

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
        if module is None:
            return None
        folders = [str(self.union.origins[folder]) for folder in module.folders]
        if module.file is None:
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = folders
            return spec
        moved = self.differing(self.union.hashes)
        file = self._in_copy(module.file) if moved else self.union.origins[module.file]
        return SnapshotLoader(name, str(file), self, module.file).spec(folders or None)

    def _from_disk(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """A local module that no import statement named. Reading it makes it an undeclared file."""
        top = name.partition(".")[0]
        is_the_process_s = path is not None and top not in self._found
        if is_the_process_s or top == "runbridge" or top in sys.builtin_module_names:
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
        self.space.importing.append(self.file)
        try:
            exec(self.get_code(self.name), vars(module))
        finally:
            self.space.importing.pop()
        self.space.by_file[self.file] = module


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # A forked child must leave its parent's copy alone.
        shutil.rmtree(folder, ignore_errors=True)
