"""Whether a function, class or module in memory is the user's or a library's."""

import sys
from types import FunctionType, ModuleType
from typing import Any

from .files.file_hashes import is_library

_IMMUTABLE_TYPE = 1 << 8  # Set on classes that are written in C.


def is_users(scope: dict[str, Any]) -> bool:
    """Whether these are the globals of a script, a notebook or a local module."""
    file = scope.get("__file__")
    if isinstance(file, str):
        return scope.get("__name__") == "__main__" or not is_library(file)
    if folders := list(scope.get("__path__") or ()):
        return not any(map(is_library, folders))
    top = str(scope.get("__name__")).partition(".")[0]
    if top == "__main__" or top not in sys.modules:
        return True
    if scope.get("__name__") != top:  # Compiled libraries make submodules that have no file.
        return is_users(vars(sys.modules[top]))
    return top not in sys.stdlib_module_names


def scope_of(kind: type) -> dict[str, Any]:
    """The globals that a class was defined in, even if its module is not in `sys.modules`."""
    for member in vars(kind).values():
        scope = getattr(member, "__globals__", {}) if isinstance(member, FunctionType) else {}
        if scope.get("__name__") == kind.__module__:
            return scope
    module = sys.modules.get(kind.__module__)
    return vars(module) if module else {"__name__": kind.__module__}


def is_users_class(kind: type) -> bool:
    return library_name(kind) is None


def library_name(value: Any) -> str | None:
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


def is_users_code(value: object) -> bool:
    """Whether it is a function, class or module of the user's, or an instance of such a class."""
    if isinstance(value, FunctionType):
        return is_users(value.__globals__)
    if isinstance(value, ModuleType):
        return is_users(vars(value))
    return is_users_class(value if isinstance(value, type) else type(value))
