"""How two Python objects differ, such as fitted models, going by the attributes that they hold.

No method or property of theirs is called. Text is shown only from models and containers, since
that of other objects, such as a connection, may be secret.
"""

import dataclasses
import functools
import inspect
import itertools
import numbers
from collections.abc import Mapping
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....errors import counted, listing
from .change import Change, collected
from .lines import line_differences
from .text import cut, value_text
from .values import differences

UNREADABLE = "What differs in it cannot be read without running it."
_DEEPEST = 5
_MOST_ENTRIES = 200
_MOST_NUMBERS = 100_000
_MOST_OBJECTS = 5000
_LEFT_OUT = object()
_COEFFICIENTS = {"coef_": "coefficient", "intercept_": "intercept"}
_RESCALING = ("OneToOneFeatureMixin", "Scaler")
# What scikit-learn keeps of the fitting, which does not move a prediction.
_BOOKKEEPING = ("n_iter_", "n_samples_seen_", "var_", "singular_", "rank_", "feature_names_in_")


class ObjectContents(NamedTuple):
    """What can be read of an object, as plain data that keeps no hold on it."""

    kind: str
    values: Any = None
    source: str = ""


def contents_of(value: Any) -> ObjectContents:
    try:
        values = _Reader().read(value, 0, True)
        return ObjectContents(_kind(value), None if values is _LEFT_OUT else values, _source(value))
    except Exception:  # An object may be built in any way, and a description must not stop a study.
        return ObjectContents(type(value).__name__)


def describe_objects(
    names: tuple[str, str], before: ObjectContents, after: ObjectContents
) -> Change:
    """`names` are what the study calls the two, or else their kinds."""
    found = differences("", before.values or {}, after.values or {})
    if before.source and after.source and before.source != after.source:
        found = itertools.chain(found, line_differences(before.source, after.source))
    change = collected(found)
    change.details = [each for each in change.details if each.name]
    if change == Change():
        change.summary = UNREADABLE
    change.before, change.after = map(cut, names)
    return change


def _source(value: Any) -> str:
    try:
        return (
            inspect.getsource(value) if isinstance(value, FunctionType | ModuleType | type) else ""
        )
    except (OSError, TypeError, SyntaxError):  # typed at a prompt, or compiled
        return ""


def _kind(value: Any) -> str:
    if steps := _steps(value):
        return cut(f"{type(value).__name__} of {listing(type(s).__name__ for s in steps.values())}")
    if isinstance(value, ModuleType):
        return f"module {value.__name__}"
    is_opaque = _attributes(value) and not isinstance(value, FunctionType | type)
    return type(value).__name__ if is_opaque else value_text(value)


class _Reader:
    def __init__(self) -> None:
        self._count = itertools.count()

    def read(self, value: Any, depth: int, with_text: bool) -> Any:
        if value is None or isinstance(value, numbers.Number | np.bool_):
            return value
        if isinstance(value, str):
            return value if with_text else _LEFT_OUT
        if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
            is_numbers = not isinstance(value, np.ndarray) or value.dtype.kind in "biuf"
            return value.copy() if is_numbers and value.size <= _MOST_NUMBERS else _LEFT_OUT
        if depth > _DEEPEST or next(self._count) > _MOST_OBJECTS:
            return _LEFT_OUT
        if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
            if value and all(map(_is_model, value[:3])) and len(value) > 3:  # an ensemble
                return f"{counted(len(value), type(value[0]).__name__)}"
            items = [self.read(item, depth + 1, with_text) for item in value[:_MOST_NUMBERS]]
            return [None if item is _LEFT_OUT else item for item in items]
        entries, with_text = _opened(value, with_text)
        read = {
            key: self.read(item, depth + 1, with_text)
            for key, item in itertools.islice(entries.items(), _MOST_ENTRIES)
        }
        kept = {key: item for key, item in read.items() if item is not _LEFT_OUT}
        if depth and isinstance(value, FunctionType):
            return kept or value.__qualname__
        return kept or (type(value).__name__ if _is_model(value) and depth else _LEFT_OUT)


def _opened(value: Any, with_text: bool) -> tuple[Mapping[Any, Any], bool]:
    """An object's entries by name, and whether their text may be shown."""
    if isinstance(value, dict):
        return value, with_text
    if isinstance(value, tuple):
        return dict(zip(getattr(value, "_fields", ()), value, strict=False)), with_text
    if isinstance(value, functools.partial):
        return {"function": value.func, "arguments": value.args, **value.keywords}, False
    if isinstance(value, MethodType):
        return _opened(value.__self__, with_text)
    if isinstance(value, FunctionType):
        return _captured(value), False
    if isinstance(value, ModuleType | type):
        return {}, False  # their source says more
    if dataclasses.is_dataclass(value):
        shown = [field.name for field in dataclasses.fields(value) if field.repr]
        return {
            name: object.__getattribute__(value, name) for name in shown if hasattr(value, name)
        }, with_text
    if steps := _steps(value):
        return _pipeline(steps), True
    if (coefficients := _regression(value)) is not None:
        return {"coefficient": coefficients}, True
    return _public(value), _is_model(value)


def _attributes(value: Any) -> dict[str, Any]:
    try:
        return dict(object.__getattribute__(value, "__dict__"))
    except (AttributeError, TypeError):
        return {}


def _is_model(value: Any) -> bool:
    names = ("predict", "transform", "fit", "forward")
    return any(name in vars(kind) for kind in type(value).__mro__ for name in names)


def _public(value: Any, features: Any = None) -> dict[str, Any]:
    """Coefficients come first, under the names of their features where the model has those."""
    held = _attributes(value)
    features = held.get("feature_names_in_", features)
    entries = {}
    for name in sorted(held, key=lambda name: name not in _COEFFICIENTS):
        item = held[name]
        if not isinstance(name, str) or name.startswith("_") or name in _BOOKKEEPING:
            continue
        if isinstance(item, np.ndarray) and name.endswith("_") and item.dtype.kind in "iuf":
            item = item[0] if item.ndim == 2 and len(item) == 1 else item
            if name == "intercept_" and item.size == 1:
                item = item.item()
            elif (
                isinstance(features, np.ndarray)
                and item.shape == features.shape
                and name != "classes_"
            ):
                item = pd.Series(item, features)
        entries[_COEFFICIENTS.get(name, name)] = item
    return entries


def _steps(value: Any) -> dict[str, Any]:
    """The steps of a scikit-learn pipeline by name. Any other value has none."""
    steps = _attributes(value).get("steps")
    is_named = isinstance(steps, list) and all(type(s) is tuple and len(s) == 2 for s in steps)
    return {str(name): step for name, step in steps or ()} if is_named and _is_model(value) else {}


def _pipeline(steps: dict[str, Any]) -> dict[str, Any]:
    """The last step first. Features keep their names through steps that only rescale them."""
    opened, features = {}, None
    for name, step in steps.items():
        opened[name] = _public(step, features) if _is_model(step) and not _steps(step) else step
        keeps_them = any(kind.__name__.endswith(_RESCALING) for kind in type(step).__mro__)
        features = _attributes(step).get("feature_names_in_", features) if keeps_them else None
    return dict(reversed(opened.items()))


def _regression(value: Any) -> Any:
    """The coefficients of a statsmodels result, which also holds all the data it was fitted on."""
    results = _attributes(_attributes(value).get("_results", value))
    params, data = results.get("params"), _attributes(results.get("model")).get("data")
    if not isinstance(params, np.ndarray) or data is None:
        return None
    exog = _attributes(data).get("orig_exog")
    is_named = isinstance(exog, pd.DataFrame) and params.shape == exog.columns.shape
    return pd.Series(params, exog.columns) if is_named and exog is not None else params


def _captured(function: FunctionType) -> dict[str, Any]:
    """What a function was made with: the variables of its closure."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    captured = {}
    for name, cell in cells:
        try:
            captured[name] = cell.cell_contents
        except ValueError:  # never assigned
            continue
    return captured
