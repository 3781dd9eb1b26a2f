"""Read a file and the local modules that it imports, without executing any of them."""

import ast
import functools
import hashlib
import importlib.util
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib.machinery import (
    EXTENSION_SUFFIXES,
    BuiltinImporter,
    FrozenImporter,
    ModuleSpec,
)
from pathlib import Path

from ....errors import StudyError
from ..files.file_hashes import is_library

MOST_FILES = 10_000
MOST_BYTES = 256 * 2**20
ELSEWHERE = "<imported>"
"""Stands for a folder of the import path, whose location is no part of any identity."""
# With any of these, code can reach a module that no import statement names.
IMPORTERS = frozenset({"import_module", "__import__"})
_UNPICKLERS = frozenset({"pickle", "joblib", "cloudpickle", "dill", "torch"})


@dataclass(frozen=True)
class ModuleLocation:
    """Where a module is. A namespace package has no file; only a package has folders."""

    file: Path | None
    folders: tuple[Path, ...] = ()


@dataclass(frozen=True)
class Module:
    """A `ModuleLocation` in a snapshot, by the snapshot's names."""

    file: str | None
    folders: tuple[str, ...]


@dataclass
class Snapshot:
    """Files, named relative to `folder`, and the modules among them."""

    folder: Path
    contents: dict[str, bytes] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    origins: dict[str, Path] = field(default_factory=dict)
    """Where each file, and each folder that modules are found in, was when it was read."""
    modules: dict[str, Module] = field(default_factory=dict)
    scripts: set[str] = field(default_factory=set)
    """The modules that were named by their file."""
    foreign: set[str] = field(default_factory=set)
    """The names that are imported and are not local modules."""
    roots: list[str] = field(default_factory=list)
    """The folders that come first on the import path."""
    imports_dynamically: bool = False
    size: int = 0
    placed: Sequence[Path] = ()
    """Paths whose content each run is given anew, so that nothing is read from them here."""

    def add_file(self, path: Path, name: str | None = None) -> str:
        name = self._remember(path, name)
        if name in self.contents:
            return name
        try:
            self.size += path.stat().st_size
            if self.size > MOST_BYTES or len(self.contents) >= MOST_FILES:
                raise StudyError(
                    f"With {path}, the forecast's code is more than {MOST_FILES:,} files or "
                    f"{MOST_BYTES >> 20} MB. List less under `code`, and make large data an input."
                )
            self.contents[name] = path.read_bytes()
        except OSError as error:
            raise StudyError(f"Cannot read {path}: {error.strerror}. Check the file.") from None
        self.hashes[name] = hashlib.sha256(self.contents[name]).hexdigest()
        return name

    def add_script(self, path: Path) -> str:
        """Add a Python file with all that it imports, and return the name of its module."""
        levels = _scan(self.contents[self.add_file(path)], path).levels
        top, parts = path.parent, [path.stem.replace(".", "_")]
        while top != top.parent and (
            len(parts) <= levels or (top != self.folder and (top / "__init__.py").is_file())
        ):
            top, parts = top.parent, [top.name.replace(".", "_"), *parts]
        roots = list(dict.fromkeys([path.parent, self.folder, top]))
        self._add_roots(roots)
        # These modules are bound by name, so their files need not lie on the import path.
        places = {".".join(parts): ModuleLocation(path)}
        for depth, package in enumerate(path.parents[: len(parts) - 1], start=1):
            initial = package / "__init__.py"
            place = ModuleLocation(initial if initial.is_file() else None, (package,))
            places[".".join(parts[:-depth])] = place
        self._add_modules(list(places), roots, places)
        self.scripts.update(places)
        return ".".join(parts).removesuffix(".__init__")

    def add_listed(self, path: Path) -> None:
        """Add any file. Python's imports come too, but being listed does not make it importable."""
        if lies_in(path, self.placed):
            return
        self.add_file(path)
        if path.suffix == ".py":
            kept = {**self.modules}, {*self.scripts}, {*self.foreign}, [*self.roots]
            self.add_script(path)
            self.modules, self.scripts, self.foreign, self.roots = kept

    def add_module(self, name: str) -> None:
        """Add an importable module with all that it imports, if it is local."""
        self._add_roots([self.folder])
        self._add_modules([name], [self.folder], {})

    def _add_roots(self, roots: Sequence[Path]) -> None:
        self.roots = list(dict.fromkeys([*self.roots, *map(self._remember, roots)]))

    def _remember(self, path: Path, name: str | None = None) -> str:
        name = name or Path(os.path.relpath(path, self.folder)).as_posix()
        self.origins[name] = path
        return name

    def _add_modules(
        self, names: list[str], roots: list[Path], bound: dict[str, ModuleLocation]
    ) -> None:
        @functools.cache
        def place_of(name: str) -> ModuleLocation | None:
            parent, _, last = name.rpartition(".")
            if name in bound or not parent:
                found = bound.get(name) or find_local(name, roots)
            else:
                found = (package := place_of(parent)) and find_in(last, package.folders)
            paths = ([found.file] if found.file else found.folders) if found else ()
            return None if any(lies_in(path, self.placed) for path in paths) else found

        def remember(path: Path, depth: int) -> str:
            """Name a path that lies `depth` levels below the folder that it is imported from."""
            root = path.parents[depth - 1]
            if root in roots or path.is_relative_to(self.folder):
                return self._remember(path)
            return self._remember(path, f"{ELSEWHERE}/{path.relative_to(root).as_posix()}")

        met: set[str] = set()
        while names:
            name = names.pop()
            if not name or name in met:
                continue
            met.add(name)
            names.append(name.rpartition(".")[0])
            if name.endswith(".*") and (package := place_of(name[:-2])):
                # `__all__` may name any submodule.
                files = (file for folder in package.folders for file in folder.iterdir())
                names += [name[:-1] + file.stem for file in files if file.stem != "__init__"]
            if (place := place_of(name)) is None:
                self.foreign.add(name)
                continue
            depth = name.count(".") + 1
            file = None
            if place.file:
                file = self.add_file(place.file, remember(place.file, depth + bool(place.folders)))
                if place.file.name.endswith(tuple(EXTENSION_SUFFIXES)):
                    continue
                scan = _scan(self.contents[file], place.file)
                self.imports_dynamically |= scan.is_dynamic
                names += _absolute(scan.names, name, place)
            folders = tuple(remember(folder, depth) for folder in place.folders)
            self.modules.setdefault(name, Module(file, folders))


def lies_in(path: Path, places: Sequence[Path]) -> bool:
    return any(Path(os.path.normpath(path)).is_relative_to(place) for place in places)


def find_local(name: str, roots: Sequence[Path] = ()) -> ModuleLocation | None:
    """Where Python would find a top-level module with `roots` first on its path, if it is local."""
    if name in ("runbridge", "__main__") or any(
        importer.find_spec(name) for importer in (BuiltinImporter, FrozenImporter)
    ):
        return None
    beside = find_in(name, roots)
    if beside and beside.file:
        return beside
    found = find_anywhere(name)
    if found is None:
        return beside
    if any(is_library(path) for path in (found.file, *found.folders) if path):
        return None
    if found.file or not beside:
        return found
    return ModuleLocation(None, tuple(dict.fromkeys(beside.folders + found.folders)))


def find_anywhere(name: str) -> ModuleLocation | None:
    """Where the import path, or the hook of an editable install, has a top-level module."""
    on_path = find_in(name, [Path(entry).absolute() for entry in sys.path])
    if on_path and on_path.file:
        return on_path
    for finder in sys.meta_path:
        spec: ModuleSpec | None = finder.find_spec(name, None)
        if spec and spec.origin and os.path.isfile(spec.origin):
            return ModuleLocation(
                Path(spec.origin), tuple(map(Path, spec.submodule_search_locations or ()))
            )
    return on_path


def find_in(name: str, folders: Sequence[Path]) -> ModuleLocation | None:
    """Python's own order of search, without its caches, which can miss a new file."""
    suffixes = (*EXTENSION_SUFFIXES, ".py")
    for folder in folders:
        for suffix in suffixes:
            if os.path.isfile(initial := folder / name / f"__init__{suffix}"):
                return ModuleLocation(initial, (initial.parent,))
        for suffix in suffixes:
            if os.path.isfile(file := folder / f"{name}{suffix}"):
                return ModuleLocation(file)
    portions = tuple(folder / name for folder in folders if os.path.isdir(folder / name))
    return ModuleLocation(None, portions) if portions else None


def parse(content: bytes, path: str | Path) -> ast.Module:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(content, str(path))
            # Some errors, such as `return` outside a function, show only now.
            compile(tree, str(path), "exec", dont_inherit=True)
        return tree
    except SyntaxError as error:
        line = f", line {error.lineno}" if error.lineno else ""
        raise StudyError(f"{path}{line}: {error.msg}. Correct the file's syntax.") from None
    except (ValueError, RecursionError, MemoryError) as error:
        raise StudyError(f"{path} is not Python source: {error}. Check the file.") from None


@dataclass(frozen=True)
class _Scan:
    names: tuple[str, ...]
    """What may be modules. Relative names start with dots, and may end in `*`."""
    levels: int
    """The most dots of any relative import."""
    is_dynamic: bool


@functools.lru_cache(maxsize=256)
def _scan(content: bytes, path: Path) -> _Scan:
    names: list[str] = []
    levels, is_dynamic = 0, False
    for node in ast.walk(parse(content, path)):
        match node:
            case ast.Import():
                names += [alias.name for alias in node.names]
            case ast.ImportFrom():
                base = "." * node.level + (f"{node.module}." if node.module else "")
                names += [base + alias.name for alias in node.names]
                levels = max(levels, node.level)
            case ast.Call(func=ast.Name(id=called) | ast.Attribute(attr=called)):
                literals = [
                    argument.value if isinstance(argument, ast.Constant) else None
                    for argument in (*node.args, *(keyword.value for keyword in node.keywords))
                ]
                match literals if called in IMPORTERS else None:
                    case [str(name), str(package)] if name.startswith("."):
                        names.append(package + name)
                    case [str(name), *_]:
                        names.append(name)
                    case [*_]:
                        is_dynamic = True
                is_dynamic |= called in ("read_pickle", "exec")
    is_dynamic |= any(name.partition(".")[0] in _UNPICKLERS for name in names)
    return _Scan(tuple(names), levels, is_dynamic)


def _absolute(names: Sequence[str], importer: str, place: ModuleLocation) -> Iterator[str]:
    package = importer if place.folders else importer.rpartition(".")[0]
    for name in names:
        try:
            yield importlib.util.resolve_name(name, package)
        except ImportError:
            continue  # The import fails when it runs, too.
