"""Lend a run its arguments, and undo whatever it does to them.

A copy would be simpler, but is often not the same thing: it is no longer the constant that the
model looks up, or it is rebuilt without the code that it referred to. So the run gets the very
objects, and their contents are put back afterwards.
"""

import copy
import enum
import functools
import gc
import logging
import pickle
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import PurePath
from types import (
    BuiltinFunctionType,
    FunctionType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any, Self

import numpy as np
import pandas as pd

from ..identity.digest_tables import own_attributes
from ..runs import BadRun

_ATOMS = frozenset({bool, int, float, complex, str, bytes, type(None), object})
_SHARED = (type, FunctionType, BuiltinFunctionType, ModuleType, enum.Enum, PurePath, logging.Logger)
_WRAPPERS = (MappingProxyType, MethodType, functools.partial, frozenset)
_IMMUTABLE_TYPE = 1 << 8  # set on classes that are written in C
_HEAP_TYPE = 1 << 9
_UNSET = object()


class LentArguments:
    def __init__(self) -> None:
        self._undo: list[Callable[[], object]] = []
        self._lent: dict[int, tuple[Any, Any]] = {}
        """By id, each object with what the run gets for it."""
        self._name = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for undo in reversed(self._undo):
            undo()

    def lend(self, value: Any, name: str) -> Any:
        self._name = name
        return self._lend(value)

    def _lend(self, value: Any) -> Any:
        if type(value) in _ATOMS or isinstance(value, _SHARED):
            return value
        if id(value) not in self._lent:
            self._lent[id(value)] = value, value  # first, since it may hold itself
            self._lent[id(value)] = value, self._protected(value)
        return self._lent[id(value)][1]

    def _protected(self, value: Any) -> Any:
        if isinstance(value, _WRAPPERS):
            for inner in gc.get_referents(value):
                self._lend(inner)
        elif isinstance(value, tuple):
            items = [self._lend(item) for item in value]
            if any(new is not old for new, old in zip(items, value, strict=True)):
                return tuple.__new__(type(value), items)
        elif type(value) is np.ndarray and value.dtype != object:
            if value.flags.writeable:
                self._undo.append(functools.partial(_put_back, value, value.copy(), value.shape))
        elif isinstance(value, dict | list | set | deque):
            self._keep_items(value)
            self._keep_attributes(value)
        elif not _is_plain_python(type(value)):
            return self._copy(value)
        elif hasattr(value, "__deepcopy__") and hasattr(value, "__dict__"):
            self._swap_insides(value)
        else:
            self._keep_attributes(value)
        return value

    def _keep_items(self, items: Any) -> None:
        if isinstance(items, dict) and "__builtins__" in items:
            return  # a module's globals, which a formula may refer to
        saved = list(items.items() if isinstance(items, dict) else items)
        self._undo.append(functools.partial(_refill, items, saved))
        for place, item in saved if isinstance(items, dict) else enumerate(saved):
            if (lent := self._lend(item)) is not item and not isinstance(items, set):
                items[place] = lent

    def _keep_attributes(self, value: Any) -> None:
        if hasattr(value, "__dict__"):
            self._keep_items(vars(value))
        for slot in _slots(type(value)):
            item = _UNSET
            with suppress(AttributeError):
                item = slot.__get__(value)
                slot.__set__(value, self._lend(item))
            self._undo.append(functools.partial(_set_slot, slot, value, item))

    def _swap_insides(self, value: Any) -> None:
        """For a class with its own `__deepcopy__`: the run gets the object with a copy's
        contents."""
        clone = self._copy(value)
        if clone is not value:
            self._undo.append(functools.partial(_refill, vars(value), list(vars(value).items())))
            vars(value).update(vars(clone))
            # One that frees what it holds must do so only once the run is over.
            self._lent[id(clone)] = clone, clone

    def _copy(self, value: Any) -> Any:
        try:
            is_table = isinstance(value, pd.DataFrame | pd.Series)
            return copy_of_table(value) if is_table else copy.deepcopy(value)
        except Exception as error:
            if not isinstance(value, Iterator):
                return value  # a lock or a connection, which holds no data of its own
            raise BadRun(
                f"{self._name} holds a {type(value).__name__}, which one run would use up, and "
                f"which cannot be copied ({error}). Give a list in its place."
            ) from None


def copy_of_table(table: Any) -> Any:
    """A deep copy by pandas still shares the labels, and any lists in the cells."""
    kinds = table.dtypes if isinstance(table, pd.DataFrame) else [table.dtype]
    if any(map(pd.api.types.is_object_dtype, kinds)):
        copied = pickle.loads(pickle.dumps(table))
    else:
        copied = table.copy()
        copied.index = table.index.copy(deep=True)
        if isinstance(table, pd.DataFrame):
            copied.columns = table.columns.copy(deep=True)
    vars(copied).update(copy.deepcopy(own_attributes(table)))
    return copied


@functools.cache
def _is_plain_python(kind: type) -> bool:
    """Whether all of an instance's state is in its attributes, and none in compiled code."""
    for base in kind.__mro__[:-1]:
        is_compiled = base.__flags__ & _IMMUTABLE_TYPE or not base.__flags__ & _HEAP_TYPE
        if (is_compiled and base.__basicsize__ > object.__basicsize__ and not _is_bag(base)) or (
            isinstance(vars(base).get("__new__"), BuiltinFunctionType) and not is_compiled
        ):
            return False
    return True


def _is_bag(kind: type) -> bool:
    return kind.__module__ == "types" and kind.__name__ == "SimpleNamespace"


@functools.cache
def _slots(kind: type) -> list[Any]:
    bases = [base for base in kind.__mro__ if "__slots__" in vars(base)]
    members = [member for base in bases for member in vars(base).values()]
    return [one for one in members if isinstance(one, MemberDescriptorType)]


def _set_slot(slot: Any, value: Any, item: Any) -> None:
    with suppress(AttributeError):
        slot.__delete__(value) if item is _UNSET else slot.__set__(value, item)


def _refill(items: Any, saved: list[Any]) -> None:
    now = items.items() if isinstance(items, dict) else items
    if len(now) == len(saved) and all(map(_is_same, now, saved)):
        return
    items.clear()
    if isinstance(items, dict):
        for key, item in saved:
            items[key] = item
    else:
        items.update(saved) if isinstance(items, set) else items.extend(saved)


def _is_same(now: Any, then: Any) -> bool:
    is_pair = type(now) is tuple and type(then) is tuple and len(now) == len(then) == 2
    return now is then or (is_pair and now[0] is then[0] and now[1] is then[1])


def _put_back(array: np.ndarray, saved: np.ndarray, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        array.resize(shape, refcheck=False)
    array.flags.writeable = True
    np.copyto(array, saved)
