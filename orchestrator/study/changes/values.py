"""How two plain values differ: numbers, text, and containers of them at any depth."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .change import MOST_POINTS, Change, Detail, Findings, collected, detail
from .tables import table_differences
from .text import (
    ABSENT,
    HIDDEN,
    MOST_COMPARED,
    cut,
    is_secret,
    percent_change,
    told_apart,
    value_text,
    within,
)

_DEEPEST = 8


def describe_values(before: Any, after: Any) -> Change:
    change = collected(differences("", before, after))
    change.details = [each for each in change.details if each.name]
    # The entries that differ say more than the first few entries would.
    if not (isinstance(before, Mapping | list | tuple) and (change.details or change.curves)):
        change.before, change.after = told_apart(before, after)
        change.percent = percent_change(before, after)
    return change


def differences(name: str, before: Any, after: Any) -> Findings:
    return _differences(name, before, after, itertools.count(), 0)


def _differences(
    name: str, before: Any, after: Any, compared: Iterator[int], depth: int
) -> Findings:
    if before is after:
        return
    first, second = _as_table(before), _as_table(after)
    if first is not None and second is not None:
        yield from table_differences(name, first, second)
        return
    old, new = _entries(before), _entries(after)
    if old is None or new is None or depth >= _DEEPEST:
        yield from detail(name, before, after)
        return
    for key in itertools.chain(old, (key for key in new if key not in old)):
        if next(compared) > MOST_COMPARED:
            yield Detail(name=cut(within(name, "later entries")), before="", after="not compared")
            return
        inner, was, now = within(name, value_text(key)), old.get(key, ABSENT), new.get(key, ABSENT)
        found = _differences(inner, was, now, compared, depth + 1)
        if not is_secret(key):
            yield from found
        elif next(found, None):
            yield Detail(name=cut(inner), before=HIDDEN, after=f"{HIDDEN} (changed)")


def _as_table(value: Any) -> pd.DataFrame | None:
    """A run of numbers is a table of one column, which has no name."""
    if isinstance(value, pd.DataFrame):
        return value
    if isinstance(value, pd.Series):
        return value.to_frame("")
    if isinstance(value, np.ndarray):
        is_run = value.dtype.kind in "iuf" and (value.ndim == 1 or value.size > MOST_POINTS)
    else:
        numeric = ("integer", "floating", "mixed-integer-float")
        is_run = isinstance(value, list | tuple) and infer_dtype(value) in numeric
    if not is_run:
        return None
    items = np.ravel(value)
    return pd.DataFrame({"": items}, pd.RangeIndex(1, len(items) + 1, name="item"))


def _entries(value: Any) -> Mapping[Any, Any] | None:
    """What a container holds, by name."""
    if isinstance(value, Mapping):
        return value
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(getattr(value, "_fields", ()), value, strict=False))
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        word = "row" if getattr(value, "ndim", 1) == 2 else "item"
        return {f"{word} {n}": item for n, item in enumerate(value[: MOST_COMPARED + 2], start=1)}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        shown = (field.name for field in dataclasses.fields(value) if field.repr)
        return {name: getattr(value, name, None) for name in shown}
    return None
