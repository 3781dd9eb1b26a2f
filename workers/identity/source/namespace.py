"""Import a study's code from its snapshots, apart from other modules of the same names.

Two versions of a model may each have their own `helpers`. So modules live in a namespace, and are
in `sys.modules` only while that is in force, which is what pickle, dataclasses and type hints need.
"""

import builtins
import importlib
import importlib.util
import itertools
import pkgutil
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from ..files.file_hashes import is_library
from ..files.reads import name_within
from .code import Source
from .imports import Snapshot, find_in
from .signatures import missing_name

Locate = Callable[[Path], Path]
"""Where a path of the study is found in this process, which may be in a workspace."""
_in_force: "Namespace | None" = None


class Modules:
    """Sources that agree share one namespace, so that an input is an instance of the very class
    that the forecast imports."""

    def __init__(self, locate: Locate = Path) -> None:
        self._locate = locate
        self._spaces: dict[Source, Namespace] = {}

    def load(self, source: Source) -> Any:
        """The target. Whatever the user's code raises on being imported is passed on."""
        assert source.target is not None
        source.check_installed_package()
        owner, _, names = source.target.rpartition(":")
        previous = switch(self.namespace(source))
        try:
            found = importlib.import_module(source.module)
            for name in names.split("."):
                if not hasattr(found, name):
                    raise missing_name(name, owner, dir(found))
                found, owner = getattr(found, name), name
        finally:
            switch(previous)
        return found

    def namespace(self, source: Source) -> "Namespace":
        if source not in self._spaces:
            snapshot = source.snapshot
            spaces = [one for one in self._spaces.values() if one.agrees(snapshot)]
            space = max(
                spaces or [Namespace(snapshot.folder, self._locate)],
                key=lambda one: len(one.union.modules.keys() & snapshot.modules),
            )
            # What is in force was worked out from the union, so it must not change meanwhile.
            previous = switch(None)
            space.join(snapshot)
            switch(previous)
            self._spaces[source] = space
        return self._spaces[source]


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

    def __init__(self, folder: Path, locate: Locate) -> None:
        self.union = Snapshot(folder)
        self.modules: dict[str, ModuleType] = {}
        self.by_file: dict[str, ModuleType] = {}
        self.builtins = vars(builtins) | {"__import__": self._import}
        self._locate = locate
        self._top_names: set[str] = set()
        self._found: set[str] = set()
        self._roots: set[str] = set()
        self._path: list[str] = []
        self._hidden: dict[str, ModuleType] = {}
        self._path_outside: list[str] = []

    def agrees(self, snapshot: Snapshot) -> bool:
        ours = self.union
        return (
            ours.folder == snapshot.folder
            and all(ours.hashes.get(name, it) == it for name, it in snapshot.hashes.items())
            and all(ours.modules.get(name, it) == it for name, it in snapshot.modules.items())
            and ours.foreign.isdisjoint(snapshot.modules)
            and snapshot.foreign.isdisjoint(ours.modules)
        )

    def join(self, snapshot: Snapshot) -> None:
        self.union.contents |= snapshot.contents
        self.union.hashes |= snapshot.hashes
        self.union.origins |= snapshot.origins
        self.union.modules |= snapshot.modules
        self.union.scripts |= snapshot.scripts
        self.union.foreign |= snapshot.foreign
        self._top_names |= {name.partition(".")[0] for name in snapshot.modules}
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
        return [str(self._locate(self.union.origins[name])) for name in names]

    def _name_for(self, path: str) -> str:
        """The name that a file has in the snapshots, or would have."""
        for name in self.union.hashes:
            if self._locate(self.union.origins[name]) == Path(path):
                return name
        return name_within(path, self._locate(self.union.folder))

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
        file = self._locate(self.union.origins[module.file])
        return SnapshotLoader(name, str(file), self, module.file).spec(folders or None)

    def _is_overridden(self, name: str) -> bool:
        """Whether the code has put a folder first on `sys.path` that has another such module."""
        top = name.partition(".")[0]
        added = itertools.takewhile(lambda entry: entry not in self._roots, sys.path)
        found = find_in(top, [Path(entry).absolute() for entry in added])
        if top in self.union.scripts or found is None or found.file is None:
            return False
        return self._name_for(str(found.file)) != self.union.modules[top].file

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
            loader = SnapshotLoader(name, spec.origin, self, self._name_for(spec.origin))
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
        exec(self.get_code(self.name), vars(module))
        self.space.by_file[self.file] = module
