"""Carry objects, with the user's code in them, to workers that do not have the user's files."""

import functools
import inspect
import io
import marshal
import pickle
import sys
import threading
import weakref
from collections.abc import Callable, Iterable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import pandas as pd

from ...errors import StudyError
from .digest_code import CACHED_FUNCTION, LOCKS
from .digest_tables import own_attributes
from .ownership import is_users, is_users_code
from .referenced_globals import captured, lazy_imports

# cloudpickle's list of the modules to take by value belongs to the whole process.
_one_thread = threading.RLock()


def ship(value: object, set_apart: Callable[[pickle.PickleBuffer], bool] | None = None) -> bytes:
    """`set_apart` is offered the memory of each array, and says False for those that it takes."""
    buffer = io.BytesIO()
    pickler = _Pickler(buffer, set_apart)
    with _one_thread:
        already = cloudpickle.list_registry_pickle_by_value()
        local = [
            module
            for name, module in sys.modules.copy().items()
            if type(module) is ModuleType
            and name == vars(module).get("__name__")
            and name not in already
            and is_users(vars(module))
        ]
        try:
            for module in local:
                cloudpickle.register_pickle_by_value(module)
            pickler.dump(value)
            while pickler.imported:
                modules, pickler.imported = pickler.imported, {}
                pickler.dump(modules)
        except Exception as error:
            raise StudyError(
                f"The forecast or one of its inputs cannot be sent to the workers: {error}. "
                'Create that object inside the forecast, or use executor="inline".'
            ) from None
        finally:
            for module in local:
                cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


def unship(shipped: bytes, set_apart: Iterable[memoryview] = ()) -> Any:
    buffer = io.BytesIO(shipped)
    unpickler = pickle.Unpickler(buffer, buffers=set_apart)
    value = unpickler.load()
    # What follows the value are the modules that its functions import when they run.
    while buffer.tell() < len(shipped):
        for name, module in unpickler.load().items():
            sys.modules.setdefault(name, module)
    return value


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, set_apart: Any) -> None:
        super().__init__(file, buffer_callback=set_apart)
        self.imported: dict[str, ModuleType] = {}
        self._in_libraries: dict[int, tuple[ModuleType, str]] = {}

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, FunctionType) and is_users(obj.__globals__):
            self.imported |= lazy_imports(obj)
        elif isinstance(obj, FunctionType) and _is_library_wrapper(obj):
            return self._reduce_wrapper(obj)
        elif isinstance(obj, CodeType):
            # cloudpickle drops the name of the file, which tracebacks need.
            return marshal.loads, (marshal.dumps(obj),)
        elif id(obj) in self._in_libraries:
            return getattr, self._in_libraries[id(obj)]
        elif isinstance(obj, ModuleType) and is_users(vars(obj)):
            # Made first and filled afterwards, so that modules may refer to each other.
            state = {k: v for k, v in vars(obj).items() if k not in _MACHINERY and k[0] != "@"}
            return ModuleType, (obj.__name__,), state
        elif isinstance(obj, CACHED_FUNCTION) and is_users_code(obj.__wrapped__):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        elif isinstance(obj, pd.DataFrame | pd.Series) and (own := own_attributes(obj)):
            return _with_attributes, (obj.copy(deep=False), own)
        elif type(obj) is weakref.WeakKeyDictionary:
            return weakref.WeakKeyDictionary, (dict(obj),)
        elif isinstance(obj, LOCKS):
            return _lock, (LOCKS.index(type(obj)) == 1,)
        return super().reducer_override(obj)

    def _reduce_wrapper(self, function: Any) -> tuple[Any, ...]:
        """cloudpickle would copy the library's globals, such as markers that it tests with `is`."""
        library = sys.modules[function.__globals__["__name__"]]
        self._in_libraries |= {
            id(value): (library, name)
            for name, value in vars(library).items()
            if not callable(value) and not isinstance(value, ModuleType)
        }
        names = ("__name__", "__qualname__", "__module__", "__defaults__", "__kwdefaults__")
        attributes = {name: getattr(function, name) for name in names} | vars(function)
        state = attributes, captured(function)
        return _wrapper, (function.__code__, library), state, None, None, _fill


def _with_attributes(table: Any, attributes: dict[str, Any]) -> Any:
    vars(table).update(attributes)
    return table


_MACHINERY = ("__builtins__", "__loader__", "__spec__")


def _is_library_wrapper(function: Any) -> bool:
    """Whether a library's decorator made it from a function of the user's."""
    module = sys.modules.get(function.__globals__.get("__name__"))
    is_importable = getattr(module, "__dict__", None) is function.__globals__
    return is_importable and is_users_code(inspect.unwrap(function))


def _wrapper(code: CodeType, library: ModuleType) -> FunctionType:
    cells = tuple(CellType() for _ in code.co_freevars)
    return FunctionType(code, vars(library), closure=cells)


def _fill(function: FunctionType, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
    attributes, contents = state
    for name, value in attributes.items():
        setattr(function, name, value)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if name in contents:
            cell.cell_contents = contents[name]


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


def _lock(is_reentrant: bool) -> object:
    return threading.RLock() if is_reentrant else threading.Lock()
