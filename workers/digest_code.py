"""The identity of functions, classes and modules that are already in memory.

A library's count by name. The user's count by their files, and also by everything in memory that
they can reach, because memory and disk disagree once a file is edited or a global is assigned.
"""

import contextlib
import dataclasses
import enum
import functools
import importlib.util
import inspect
import os
import sys
import threading
from collections import deque
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from types import (
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import TYPE_CHECKING, Any

from ..errors import StudyError
from .bytecode import Use, imported_names, position_in, shape, uses
from .file_hashes import is_library
from .imports import Snapshot, find_local
from .namespace import SnapshotLoader

if TYPE_CHECKING:
    from .digest import Digester

CACHED_FUNCTION = type(functools.cache(len))
LOCKS = (type(threading.Lock()), type(threading.RLock()))
# What Python and libraries keep on a class for themselves. It follows from the rest.
_BOOKKEEPING = frozenset(
    {"_abc_impl", "_member_names_", "_member_map_", "_member_type_", "_value2member_map_"}
    | {"_unhashable_values_", "_unhashable_values_map_", "_hashable_values_", "_new_member_"}
    | {"_use_args_", "_value_repr_", "_generate_next_value_", "_make", "_replace", "_asdict"}
)


class CodeReader:
    """The part of a `Digester` that reads code, and what it learnt on the way."""

    def __init__(self, lenient: bool = False, vouched: bool = False) -> None:
        self.lenient = lenient
        """Whether to go on past what cannot be read."""
        self.vouched = vouched
        """Whether to leave out the state that the code itself writes to."""
        self.problems: list[str] = []
        self.snapshots: dict[str, Snapshot] = {}
        self.caches: list[Any] = []
        self._folders: list[str] = []

    @property
    def is_inside(self) -> bool:
        """Whether the value at hand is one that user code refers to."""
        return bool(self._folders)

    def excuse(self, problem: str) -> bool:
        self.problems.append(f"it refers to {problem}")
        return self.lenient

    def without_location(self, value: str | Path) -> object:
        """A path in code may be a log or the study folder, so it counts by name, not by content.

        `watch_reads` covers the files that are read through it.
        """
        folder, text = self._folders[-1], os.fspath(value)
        if folder and (text + os.sep).startswith(folder + os.sep):
            return "beside the code", isinstance(value, str), PurePosixPath(text[len(folder) :])
        return value if isinstance(value, str) else PurePosixPath(value)

    def is_library_data(self, value: object) -> bool:
        """Whether it is neither user code nor an instance of any."""
        if isinstance(value, FunctionType):
            return not is_users(value.__globals__)
        if isinstance(value, ModuleType):
            return not is_users(vars(value))
        return not is_users_class(value if isinstance(value, type) else type(value))

    def lasting_state(self, kind: type, state: Any) -> Any:
        """An object's attributes, less the counters and logs of a class that is vouched for."""
        if not (self.vouched and type(state) is dict and is_users_class(kind)):
            return state
        written = {
            use.attributes[0]
            for name, method in inspect.getmembers_static(kind, inspect.isfunction)
            if name != "__init__"
            for use in uses(method.__code__)
            if use.name == "self" and use.attributes and use.action != "read"
        }
        return {name: value for name, value in state.items() if name not in written}

    def parts(self, value: Any, digester: "Digester") -> list[bytes] | None:
        """None for what is not code."""
        if isinstance(value, FunctionType):
            kind, scope, read = "function", value.__globals__, self._function
        elif isinstance(value, type):
            kind, scope, read = "class", scope_of(value), self._class
        elif isinstance(value, ModuleType):
            kind, scope, read = "module", vars(value), self._module
        else:
            wrapped = self._wrapped(value)
            return wrapped and [digester.encode(part) for part in (type(value).__name__, *wrapped)]
        if name := _library_name(value):
            return [digester.encode("library"), digester.encode(name)]
        snapshot = self._snapshot(scope)
        self._folders.append(os.path.dirname(scope["__file__"]) if snapshot else "")
        files = sorted(snapshot.hashes.items()) if snapshot else None
        parts = [digester.encode(kind), digester.encode(files)]
        for name, part in read(value, snapshot):
            parts += [digester.encode(name), digester.encode(part, f".{name}")]
        self._folders.pop()
        return parts

    def _wrapped(self, value: Any) -> list[Any] | None:
        """The parts of what pickle cannot take apart, or would take by name alone."""
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget, value.fset, value.fdel]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, CACHED_FUNCTION):
            if not self.is_library_data(value.__wrapped__):
                self.caches.append(value)
            return [value.__wrapped__]
        if isinstance(value, MappingProxyType):
            return [dict(value)]
        return [None] if isinstance(value, LOCKS) else None

    def _snapshot(self, scope: dict[str, Any]) -> Snapshot | None:
        file = scope.get("__file__")
        if not is_users(scope) or not isinstance(file, str) or not os.path.isfile(file):
            return None
        if file not in self.snapshots:
            path = Path(os.path.abspath(file))
            snapshot = Snapshot(path.parent)
            try:
                snapshot.add_script(path)
            except StudyError as error:
                self.problems.append(f"its files cannot be read ({error})")
                return None
            self.snapshots[file] = snapshot
        return self.snapshots[file]

    def _function(self, function: Any, snapshot: Snapshot | None) -> Iterator[tuple[str, Any]]:
        code, scope = function.__code__, function.__globals__
        own = is_users(scope)
        if not own:  # A library's wrapper or closure: its name, and what it holds.
            yield "<library>", (scope.get("__name__"), code.co_qualname)
        elif snapshot is None:
            self.problems.append(f"{function.__qualname__} is not defined in a file")
            yield "<bytecode>", shape(code)
        else:
            file = os.path.basename(scope["__file__"])
            position = position_in(snapshot.contents[file], code)
            yield "<code>", (file, position) if position else shape(code)
        yield "<defaults>", (function.__defaults__, function.__kwdefaults__)

        cells = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # A cell may be empty.
                cells[name] = cell.cell_contents
        if not own:
            yield from sorted(cells.items())
            return
        found = uses(code)
        yield from self._reached(found, {"global": scope, "local": cells})
        mentioned = {use.name for use in found if use.scope == "local"}
        yield from ((name, cells[name]) for name in sorted(cells.keys() - mentioned))
        if any(use.name in ("globals", "eval", "exec") for use in found):
            yield from _members(scope)
        attributes = _members(vars(function))
        yield from (it for it in attributes if not self._is_written(found, function, it[0]))
        yield from lazy_imports(function).items()

    def _is_written(self, found: frozenset[Use], function: Any, attribute: str) -> bool:
        return self.vouched and any(
            (use.name, use.attributes) == (function.__name__, (attribute,)) and use.action != "read"
            for use in found
        )

    def _reached(
        self, found: frozenset[Use], scopes: dict[str, dict[str, Any]]
    ) -> Iterator[tuple[str, Any]]:
        """The values that a function mentions: of `config.RATE`, the rate and not all of config."""
        values: dict[str, Any] = {}
        written: set[str] = set()
        for use in sorted(found):
            if use.name not in scopes[use.scope] or use.name in ("__name__", "__doc__"):
                continue
            name, value, rest = use.name, scopes[use.scope][use.name], list(use.attributes)
            while rest and isinstance(value, ModuleType) and is_users(vars(value)):
                if rest[0] not in vars(value):
                    break
                name, value = f"{name}.{rest[0]}", vars(value)[rest.pop(0)]
            is_only_logged = use.action == "append" and type(value) in (list, set, deque)
            if use.action == "write" and not isinstance(value, FunctionType | ModuleType | type):
                written.add(name)
            if is_only_logged:
                written.add(name)
            else:
                values[name if use.scope == "global" else f"{name} (captured)"] = name, value
        for label, (name, value) in sorted(values.items()):
            if not (self.vouched and name in written):
                yield label, value

    def _class(self, kind: type, snapshot: Snapshot | None) -> Iterator[tuple[str, Any]]:
        if snapshot is None and is_users(scope_of(kind)):
            self.problems.append(f"{kind.__qualname__} is not defined in a file")
        yield "<class>", (kind.__qualname__, kind.__bases__, type(kind))
        fields = vars(kind).get("_fields", ()) if issubclass(kind, tuple) else ()
        for name, member in sorted(self.lasting_state(kind, dict(vars(kind))).items()):
            if name.startswith("__") and name.endswith("__"):
                if _is_written_by_user(member):
                    yield name, member
            elif name not in _BOOKKEEPING and name not in fields:
                if not isinstance(member, MemberDescriptorType | GetSetDescriptorType):
                    yield name, member
        if issubclass(kind, enum.Enum):
            yield "<members>", dict(kind.__members__)
        if dataclasses.is_dataclass(kind):
            for field in dataclasses.fields(kind):
                defaults = field.default, field.default_factory
                yield field.name, [it for it in defaults if it is not dataclasses.MISSING]
        for name, field in getattr(kind, "__pydantic_fields__", {}).items():
            yield name, None if field.is_required() else (field.default, field.default_factory)

    def _module(self, module: ModuleType, snapshot: Snapshot | None) -> Iterator[tuple[str, Any]]:
        return _members(vars(module))


def is_users(scope: dict[str, Any]) -> bool:
    """Whether these are the globals of a script, a notebook or a local module."""
    file = scope.get("__file__")
    if isinstance(file, str):
        return scope.get("__name__") == "__main__" or not _is_library(file)
    if folders := list(scope.get("__path__") or ()):
        return not any(map(_is_library, folders))
    top = str(scope.get("__name__")).partition(".")[0]
    if top == "__main__" or top not in sys.modules:
        return True
    if scope.get("__name__") != top:  # Compiled libraries make submodules that have no file.
        return is_users(vars(sys.modules[top]))
    return top not in sys.stdlib_module_names


_is_library = functools.lru_cache(maxsize=4096)(is_library)


def scope_of(kind: type) -> dict[str, Any]:
    """The globals that a class was defined in, even if its module is not in `sys.modules`."""
    for member in vars(kind).values():
        scope = getattr(member, "__globals__", {}) if isinstance(member, FunctionType) else {}
        if scope.get("__name__") == kind.__module__:
            return scope
    module = sys.modules.get(kind.__module__)
    return vars(module) if module else {"__name__": kind.__module__}


def is_users_class(kind: type) -> bool:
    return _library_name(kind) is None


def _library_name(value: Any) -> str | None:
    """The name that a library's function, class or module can be imported by."""
    if isinstance(value, ModuleType):
        return None if is_users(vars(value)) else value.__name__
    name = f"{value.__module__}:{value.__qualname__}"
    if isinstance(value, type) and value.__flags__ & _IMMUTABLE_TYPE:
        return name
    found: Any = sys.modules.get(value.__module__)
    if found is None or is_users(vars(found)):
        return None
    if isinstance(value, FunctionType) and is_users(value.__globals__):
        return None
    for part in value.__qualname__.split("."):
        found = getattr(found, part, None)
    return name if getattr(found, "__func__", found) is value else None


_IMMUTABLE_TYPE = 1 << 8  # Set on classes that are written in C.


def lazy_imports(function: FunctionType) -> dict[str, ModuleType]:
    """The local modules that a function imports when it runs, imported now if need be."""
    scope, modules = function.__globals__, {}
    if isinstance(scope.get("__loader__"), SnapshotLoader):
        return {}  # They are in its snapshot, and must not enter this process's modules.
    for written in sorted(set(imported_names(function.__code__))):
        # A failure here is one that the function will meet, or avoid, by itself.
        with contextlib.suppress(Exception):
            parts = importlib.util.resolve_name(written, scope.get("__package__")).split(".")
            top = sys.modules.get(parts[0])
            if is_users(vars(top)) if top else find_local(parts[0]):
                for depth in range(1, len(parts) + 1):
                    name = ".".join(parts[:depth])
                    modules[name] = importlib.import_module(name)
    return modules


def _members(scope: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name in sorted(scope):
        if not name.startswith(("__", "@")) or name == "__getattr__":
            yield name, scope[name]


def _is_written_by_user(member: Any) -> bool:
    """False for the methods that dataclasses, named tuples and the like generate."""
    function = inspect.unwrap(member) if callable(member) else getattr(member, "__func__", None)
    if not isinstance(function, FunctionType):
        return isinstance(member, functools.partial | functools.partialmethod)
    is_generated = function.__code__.co_qualname.startswith("__create_fn__") or str(
        function.__globals__.get("__name__")
    ).startswith("namedtuple_")
    return is_users(function.__globals__) and not is_generated
