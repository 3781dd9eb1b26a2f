"""The identity of functions, classes and modules that are already in memory.

A library's count by name. The user's count by their files, and also by everything in memory that
they can reach, because memory and disk disagree once a file is edited or a global is assigned.
"""

import dataclasses
import enum
import functools
import hashlib
import inspect
import os
import threading
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from types import (
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any, Protocol

from ...errors import StudyError
from .bytecode import imports_by_computed_name, position_in, shape
from .ownership import is_users, is_users_class, is_users_code, library_name, scope_of
from .referenced_globals import captured, members, referenced_values, unwritten_state
from .source.imports import Snapshot

CACHED_FUNCTION = type(functools.cache(len))
LOCKS = (type(threading.Lock()), type(threading.RLock()))
_SLOTS = (MemberDescriptorType, GetSetDescriptorType)
# What Python and libraries keep on a class for themselves. It follows from the rest.
_BOOKKEEPING = frozenset(
    {"_abc_impl", "_member_names_", "_member_map_", "_member_type_", "_value2member_map_"}
    | {"_unhashable_values_", "_unhashable_values_map_", "_hashable_values_", "_new_member_"}
    | {"_use_args_", "_value_repr_", "_generate_next_value_", "_make", "_replace", "_asdict"}
)


class Encode(Protocol):
    """`Digester.encode`. `step` says how the value is reached from the one that holds it."""

    def __call__(self, value: Any, step: str = "") -> bytes: ...


class CodeReader:
    """The part of a `Digester` that reads code, and what it learnt on the way."""

    def __init__(
        self, lenient: bool = False, vouched: bool = False, any_order: bool = False
    ) -> None:
        self.lenient = lenient
        """Whether to go on past what cannot be read."""
        self.vouched = vouched
        """Whether to leave out the state that the code itself writes to."""
        self.any_order = any_order
        """Whether to sort objects' attributes, and the dicts that code only looks things up in."""
        self.met_order = False
        """Whether there was anything of that kind."""
        self.met_unreadable = False
        """Whether it went on past a value whose content cannot be read."""
        self.problems: list[str] = []
        self.values: dict[str, str] = {}
        """A short hash of each named value that the user's code refers to, for messages."""
        self.codes: list[CodeType] = []
        self.libraries: set[str] = set()
        self.snapshots: dict[str, Snapshot] = {}
        self.caches: list[Any] = []
        self._folders: list[str] = []

    @property
    def is_inside(self) -> bool:
        """Whether the value at hand is one that user code refers to."""
        return bool(self._folders)

    def excuse(self, problem: str) -> bool:
        self.problems.append(f"it refers to {problem}")
        self.met_unreadable = True
        return self.lenient

    def without_location(self, value: str | Path) -> object:
        """A path in code may be a log or the study folder, so it counts by name, not by content.

        A file that is read through it counts once it has been read.
        """
        folder, text = self._folders[-1], os.fspath(value)
        if folder and (text + os.sep).startswith(folder + os.sep):
            return "beside the code", isinstance(value, str), PurePosixPath(text[len(folder) :])
        return value if isinstance(value, str) else PurePosixPath(value)

    def lasting_state(self, kind: type, state: Any) -> Any:
        is_vouched = self.vouched and type(state) is dict and is_users_class(kind)
        return (unwritten_state(kind, state) or None) if is_vouched else state

    def sorted_if_asked(self, items: Any) -> Any:
        if type(items) is not dict or len(items) < 2 or set(map(type, items)) != {str}:
            return items
        self.met_order = True
        return {name: items[name] for name in sorted(items)} if self.any_order else items

    def parts(self, value: Any, encode: Encode) -> list[bytes] | None:
        """What identifies a function, class or module. None for any other value."""
        if isinstance(value, FunctionType):
            kind, scope, read = "function", value.__globals__, self._function
        elif isinstance(value, type):
            kind, scope, read = "class", scope_of(value), self._class
        elif isinstance(value, ModuleType):
            kind, scope, read = "module", vars(value), self._module
        else:
            wrapped = self._wrapped(value)
            return wrapped and [encode(part) for part in (type(value).__name__, *wrapped)]
        if name := library_name(value):
            self.libraries.add(name.partition(":")[0])
            return [encode("library"), encode(name)]
        snapshot = self._snapshot(scope)
        self._folders.append(os.path.dirname(scope["__file__"]) if snapshot else "")
        files = sorted(snapshot.hashes.items()) if snapshot else None
        parts = [encode(kind), encode(files)]
        for name, part in read(value, snapshot):
            parts += [encode(name), encode(part, f".{name}")]
            if not isinstance(part, FunctionType | type | ModuleType) and is_users(scope):
                self._note(_full_name(name, value, scope), parts[-1])
        self._folders.pop()
        return parts

    def _note(self, name: str | None, encoded: bytes) -> None:
        if name:
            self.values.setdefault(name, hashlib.sha256(encoded).hexdigest()[:8])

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
            if is_users_code(value.__wrapped__):
                self.caches.append(value)
            return [value.__wrapped__]
        if isinstance(value, MappingProxyType):
            return [dict(value)]
        if _is_compiled_function(value):
            return [type(value), value.__wrapped__, _options(value)]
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
        if own:
            self.codes.append(code)
        else:
            self.libraries.add(str(scope.get("__name__")))
        if not own:  # A library's wrapper or closure: its name, and what it holds.
            yield "<library>", (scope.get("__name__"), code.co_qualname)
        elif snapshot is None:
            self.problems.append(f"{function.__qualname__} is not defined in a file")
            yield "<bytecode>", shape(code)
        else:
            file = os.path.basename(scope["__file__"])
            position = position_in(snapshot.contents[file], code)
            yield "<code>", (file, position) if position else shape(code)
        if own and imports_by_computed_name(code):
            self.problems.append(f"{function.__qualname__} picks a module while it runs")
        yield "<defaults>", (function.__defaults__, function.__kwdefaults__)
        if own:
            yield from referenced_values(function, self.vouched, self.sorted_if_asked)
        else:
            yield from sorted(captured(function).items())

    def _class(self, kind: Any, snapshot: Snapshot | None) -> Iterator[tuple[str, Any]]:
        if snapshot is None and is_users(scope_of(kind)):
            self.problems.append(f"{kind.__qualname__} is not defined in a file")
        yield "<class>", (kind.__qualname__, kind.__bases__, type(kind))
        fields = vars(kind).get("_fields", ()) if issubclass(kind, tuple) else ()
        for name, member in sorted(vars(kind).items()):
            if name.startswith("__") and name.endswith("__"):
                if _is_written_by_user(member):
                    yield name, member
            elif name not in {*_BOOKKEEPING, *fields} and not isinstance(member, _SLOTS):
                yield name, member
        if issubclass(kind, enum.Enum):
            yield "<members>", dict(kind.__members__)
        if dataclasses.is_dataclass(kind):
            for field in dataclasses.fields(kind):
                defaults = field.default, field.default_factory
                yield field.name, [it for it in defaults if it is not dataclasses.MISSING]
        for name, field in getattr(kind, "__pydantic_fields__", {}).items():
            yield name, None if field.is_required() else (field.default, field.default_factory)

    def _module(self, module: Any, snapshot: Snapshot | None) -> Iterator[tuple[str, Any]]:
        return members(vars(module))


def _is_compiled_function(value: Any) -> bool:
    """Whether it is a compiler's stand-in for a function, with a tag that no other process has.

    Pickle would save that tag, so the function and the compiler's options are read instead.
    """
    own = getattr(value, "__dict__", None)
    return (
        type(own) is dict
        and isinstance(own.get("__wrapped__"), FunctionType)
        and own.get("__code__") is own["__wrapped__"].__code__
        and any(name.endswith("uuid") for name in dir(value))
        and not is_users_class(type(value))
    )


def _options(compiled: Any) -> dict[str, Any]:
    """Its public settings. The rest is what it has compiled so far."""
    public = {name: one for name, one in vars(compiled).items() if not name.startswith("_")}
    return {name: one for name, one in public.items() if type(one) in (dict, bool, int, float)}


def _full_name(name: str, owner: Any, scope: dict[str, Any]) -> str | None:
    """What a message calls a part of a function, class or module. None for the code itself."""
    if name == "<defaults>":
        name = f"a default of {owner.__qualname__}"
    elif name.startswith("<"):
        return None
    elif isinstance(owner, type):
        name = f"{owner.__qualname__}.{name}"
    file = scope.get("__file__")
    return f"{name} in {os.path.basename(file)}" if isinstance(file, str) else name


def _is_written_by_user(member: Any) -> bool:
    """False for the methods that dataclasses, named tuples and the like generate."""
    function = inspect.unwrap(member) if callable(member) else getattr(member, "__func__", None)
    if not isinstance(function, FunctionType):
        return isinstance(member, functools.partial | functools.partialmethod)
    is_generated = function.__code__.co_qualname.startswith("__create_fn__") or str(
        function.__globals__.get("__name__")
    ).startswith("namedtuple_")
    return is_users(function.__globals__) and not is_generated
