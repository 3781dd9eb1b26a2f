"""The values outside itself that a function in memory depends on.

A list that is only ever appended to cannot affect a result, so it never counts. Code that is
*vouched* for, by a `version`, also leaves out the counters and caches that it writes to.
"""

import contextlib
import importlib.util
import inspect
import itertools
import sys
from collections import deque
from collections.abc import Callable, Iterator
from types import FunctionType, ModuleType
from typing import Any

from .bytecode import Use, imported_names, uses
from .ownership import is_users, is_users_code
from .source.imports import find_local
from .source.namespace import SnapshotLoader

_LOGS = (list, set, deque)


def referenced_values(
    function: FunctionType, vouched: bool, looked_up: Callable[[Any], Any] = lambda value: value
) -> Iterator[tuple[str, Any]]:
    """By name. Of `config.RATE` that is the rate, and not the rest of the module.

    A value that the function only ever looks things up in goes through `looked_up`.
    """
    found = uses(function.__code__)
    scopes = {"global": function.__globals__, "local": captured(function)}
    read: dict[tuple[str, str], Any] = {}
    written: set[tuple[str, str]] = set()
    used_whole: set[tuple[str, str]] = set()
    for use in found:
        if use.name not in scopes[use.scope] or use.name in ("__name__", "__doc__"):
            continue
        name, value, rest = use.name, scopes[use.scope][use.name], list(use.attributes)
        while rest and _is_namespace(value) and rest[0] in vars(value):
            name, value = f"{name}.{rest[0]}", vars(value)[rest.pop(0)]
        if not (use.action == "append" and type(value) in _LOGS):
            read[name, use.scope] = value
        if use.action != "look up" or rest not in ([], ["get"]):
            used_whole.add((name, use.scope))
        target = inspect.getattr_static(value, rest[0], None) if rest else value
        if _writes(use, target) and not isinstance(value, FunctionType | ModuleType | type):
            written.add((name, use.scope))
    for key in sorted(read.keys() - written if vouched else read):
        yield key[0], read[key] if key in used_whole else looked_up(read[key])
    if any(use.name in ("super", "locals", "vars", "eval", "exec") for use in found):
        yield from sorted(scopes["local"].items())
    if any(use.name in ("globals", "eval", "exec") for use in found):
        yield from members(function.__globals__)
    attributes = _unwritten(vars(function), found, function.__name__) if vouched else vars(function)
    yield from members(attributes)
    yield from lazy_imports(function).items()


def unwritten_state(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """An instance's attributes, less the counters, logs and caches that its methods keep."""
    methods = inspect.getmembers_static(kind, inspect.isfunction)
    found = [use for name, it in methods if name != "__init__" for use in uses(it.__code__)]
    return _unwritten(state, frozenset(found), "self")


def _unwritten(state: dict[str, Any], found: frozenset[Use], owner: str) -> dict[str, Any]:
    own = [use for use in found if use.name == owner and use.attributes]
    written = {use.attributes[0] for use in own if _writes(use, state.get(use.attributes[0]))}
    return {name: value for name, value in state.items() if name not in written}


def _writes(use: Use, target: object) -> bool:
    is_logged = use.action == "append" and type(target) in _LOGS
    return is_logged or use.action == "write" or isinstance(target, itertools.count)


def _is_namespace(value: object) -> bool:
    return isinstance(value, ModuleType) and is_users_code(value)


def captured(function: FunctionType) -> dict[str, Any]:
    """The contents of a closure."""
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # A cell may be empty.
            cells[name] = cell.cell_contents
    return cells


def members(scope: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name in sorted(scope):
        if not name.startswith(("__", "@")) or name in ("__getattr__", "__wrapped__"):
            yield name, scope[name]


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
