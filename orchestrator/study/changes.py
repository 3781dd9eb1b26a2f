"""What changed in an input, in a form that a report can show.

A description is small whatever the input's size, and the same in every process.
"""

import dataclasses
import datetime
import decimal
import enum
import itertools
import math
import numbers
import re
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_float_dtype, is_integer_dtype
from pydantic import BaseModel

from ...errors import counted, listing
from ...store import mask
from ...workers.hybrids.split_table import EXITED, NEW, SplitTable

MOST_DETAILS = 24
MOST_POINTS = 120
"""A longer run of numbers is summarised, not drawn."""
_MOST_CHARACTERS = 120
_MOST_ITEMS = 8
_MOST_COMPARED = 20_000
_DEEPEST = 8
_LARGEST_RATE = 1.5
"""A column with nothing larger is taken for rates or ratios, whose total means nothing."""
_ABSENT = object()
_SECRET_NAME = re.compile(r"(password|passwd|pwd|secret|token|(api|access|secret)_?key)$", re.I)
_SELF_DESCRIBING = (numbers.Number, np.generic, decimal.Decimal, datetime.date, datetime.time)
_SELF_DESCRIBING += (datetime.timedelta, pd.Period, enum.Enum, PurePath, range, type(None))


class Detail(BaseModel):
    """One entry, or one statistic of a column, that differs."""

    name: str
    before: str
    after: str


class Curve(BaseModel):
    """A short run of numbers, such as a scenario variable by quarter. None is a blank."""

    name: str
    before: list[float | None]
    after: list[float | None]


class Change(BaseModel):
    before: str = ""
    after: str = ""
    summary: str = ""
    details: list[Detail] = []
    curves: list[Curve] = []


def describe_values(before: Any, after: Any) -> Change:
    change = _change(_differences("", before, after, itertools.count()))
    change.details = [detail for detail in change.details if detail.name]
    # The entries that differ say more than the first few entries would.
    if not (isinstance(before, Mapping) and (change.details or change.curves)):
        change.before, change.after = _texts(before, after)
    return change


def describe_parts(table: SplitTable) -> dict[str, Change]:
    """For each part, what taking it alone from the after table does to the before table."""
    summary, before = table.summary(), table.before
    moved = [name for columns in summary["parts"].values() for name in columns]
    changes = {part: Change() for part in table.parts}
    for part in table.changed:
        switched = table.build({part: 1})
        if part in (NEW, EXITED):
            change = _change(_totals(before, switched, moved))
            told = _rows_told(part, **summary[part])
        else:
            columns = summary["parts"][part]
            found = (_column(name, before[name], switched[name], not table.key) for name in columns)
            change = _change(itertools.chain.from_iterable(found))
            told = "" if change.curves else _columns_told(columns, summary["rows"]["matched"])
        change.summary = f"{told} {change.summary}".strip()
        changes[part] = change
    return changes


def number_text(value: float, digits: int = 6) -> str:
    """To `digits` significant digits, but with every digit before the point."""
    size = abs(value)
    if not 1e-6 <= size < 1e18:
        return f"{value + 0:.{digits}g}"
    decimals = max(digits - 1 - math.floor(math.log10(size)), 0)
    text = f"{value:{',' if size >= 10_000 else ''}.{decimals}f}"  # a year has no comma
    return text.rstrip("0").rstrip(".") if decimals else text


def _rows_told(part: str, count: int, examples: list[str]) -> str:
    keys = ", ".join(map(_cut, examples[:3]))
    verb, among = "added" if part == NEW else "removed", ", among them" if count > 3 else ":"
    return f"{counted(count, 'row')} {verb}{among} {keys}."


def _columns_told(columns: dict[str, Any], matched: int) -> str:
    if not columns:
        return "The tables differ only in the order of rows or columns, or in types."
    counts = (f"{_cut(name)} changed in {of['rows_changed']:,}" for name, of in columns.items())
    return f"Of {counted(matched, 'row')} in both tables, {listing(counts)}."


def _change(found: Iterator[Detail | Curve]) -> Change:
    first = list(itertools.islice(found, MOST_DETAILS + 1))
    more = f"Only the first {MOST_DETAILS} differences are shown."
    return Change(
        summary=more if first[MOST_DETAILS:] else "",
        details=[item for item in first[:MOST_DETAILS] if isinstance(item, Detail)],
        curves=[item for item in first[:MOST_DETAILS] if isinstance(item, Curve)],
    )


def _differences(
    name: str, before: Any, after: Any, compared: Iterator[int], depth: int = 0
) -> Iterator[Detail | Curve]:
    if before is after:
        return
    if _is_numbers(before) and _is_numbers(after):
        yield from _column(name, pd.Series(np.ravel(before)), pd.Series(np.ravel(after)))
        return
    old, new = _entries(before), _entries(after)
    if old is not None and new is not None and depth < _DEEPEST:
        for key in itertools.chain(old, (key for key in new if key not in old)):
            if next(compared) > _MOST_COMPARED:
                yield Detail(name=_within(name, "later entries"), before="", after="not compared")
                return
            was, now = (_unless_secret(key, side.get(key, _ABSENT)) for side in (old, new))
            yield from _differences(_within(name, _text(key)), was, now, compared, depth + 1)
    elif isinstance(before, pd.Series) and isinstance(after, pd.Series):
        yield from _column(name, before.reset_index(drop=True), after.reset_index(drop=True))
    else:
        yield from _detail(name, before, after)


def _entries(value: Any) -> Mapping[Any, Any] | None:
    """What a container holds, by name. Other objects stay closed: they may hold secrets."""
    if isinstance(value, Mapping):
        return value
    if isinstance(value, pd.DataFrame):
        return dict(value.items())
    if isinstance(value, pd.Series) and len(value) <= MOST_POINTS and value.index.is_unique:
        return value.to_dict() if infer_dtype(value.index) in ("string", "mixed") else None
    if isinstance(value, list | tuple):
        return {f"item {n}": item for n, item in enumerate(value[: _MOST_COMPARED + 2], start=1)}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        shown = (field.name for field in dataclasses.fields(value) if field.repr)
        return {name: getattr(value, name, None) for name in shown}
    if isinstance(value, np.ndarray) and value.ndim:
        return _entries(list(value[: _MOST_COMPARED + 2]))
    return None


def _is_numbers(value: Any) -> bool:
    """Whether it reads better as a line or a total than entry by entry."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "iuf" and value.size > (2 if value.ndim == 1 else MOST_POINTS)
    is_run = isinstance(value, list | tuple) and len(value) > 2
    return is_run and infer_dtype(value) in ("integer", "floating", "mixed-integer-float")


def _column(name: str, before: Any, after: Any, ordered: bool = True) -> Iterator[Detail | Curve]:
    """How two Series differ. `ordered` says that their rows follow on, as quarters do."""
    if before.equals(after):
        return
    longest = max(len(before), len(after))
    if _is_numeric(before) and _is_numeric(after):
        old, new = _floats(before), _floats(after)
        if ordered and longest == len(before) == len(after) == 1:
            yield from _detail(name, before.iloc[0], after.iloc[0])
        elif ordered and longest <= MOST_POINTS:
            points = [[x if math.isfinite(x) else None for x in s.tolist()] for s in (old, new)]
            yield Curve(name=_cut(name), before=points[0], after=points[1])
        else:
            old, new = old[np.isfinite(old)], new[np.isfinite(new)]
            yield from _total(name, old, new)
            means = (side.mean() if len(side) else _ABSENT for side in (old, new))
            yield from _detail(_within(name, "average"), *means)
    elif ordered and longest <= MOST_POINTS:
        rows = enumerate(itertools.zip_longest(before, after, fillvalue=_ABSENT), start=1)
        differing = (found for n, row in rows for found in _detail(_within(name, f"row {n}"), *row))
        yield from itertools.islice(differing, 3)
    elif _is_categories(before) and _is_categories(after):
        old, new = (side.value_counts().head(_MOST_ITEMS + 1).to_dict() for side in (before, after))
        if len(old | new) <= _MOST_ITEMS:
            for label in sorted(old | new, key=_text):
                rows = _within(name, f"rows with {_text(label)}")
                yield from _detail(rows, f"{old.get(label, 0):,}", f"{new.get(label, 0):,}")


def _totals(before: pd.DataFrame, after: pd.DataFrame, columns: list[str]) -> Iterator[Detail]:
    yield from _detail("rows", f"{len(before):,}", f"{len(after):,}")
    for name in columns:
        if _is_numeric(before[name]) and _is_numeric(after[name]):
            yield from _total(name, _floats(before[name]), _floats(after[name]))


def _total(name: str, before: np.ndarray, after: np.ndarray) -> Iterator[Detail]:
    sides = [side[np.isfinite(side)] for side in (before, after)]
    if any((abs(side) > _LARGEST_RATE).any() for side in sides):
        yield from _detail(_within(name, "total"), *(side.sum() for side in sides))


def _detail(name: str, before: Any, after: Any) -> Iterator[Detail]:
    old, new = _texts(before, after)
    if old != new:
        yield Detail(name=_cut(name), before=old, after=new)


def _texts(before: Any, after: Any) -> tuple[str, str]:
    """Both values, with as many digits as it takes to tell them apart."""
    for digits in (6, 9, 12, 17):
        if (old := _text(before, digits)) != (new := _text(after, digits)):
            return old, new
    return _text(before), _text(after)


def _text(value: Any, digits: int = 6, depth: int = 0) -> str:
    if value is _ABSENT:
        return "(none)"
    if isinstance(value, str):
        return _cut(mask(value[:2000])) or "(empty)"
    if isinstance(value, float | np.floating):
        return number_text(float(value), digits)
    if isinstance(value, int | np.integer) and not isinstance(value, bool | enum.Enum):
        if int(value).bit_length() > 300:
            return f"a whole number of {int(value).bit_length():,} bits"
        return f"{value:,}" if abs(int(value)) >= 10_000 else str(value)
    if isinstance(value, _SELF_DESCRIBING):
        return _cut(str(value).removesuffix(" 00:00:00"))
    if isinstance(value, pd.DataFrame):
        return f"{counted(len(value), 'row')}, {counted(len(value.columns), 'column')}"
    if isinstance(value, np.ndarray | pd.Series):
        if value.size <= _MOST_ITEMS:
            return _text(value.tolist(), digits, depth)
        return " × ".join(f"{length:,}" for length in value.shape) + " values"
    if isinstance(value, Mapping | list | tuple | set | frozenset):
        return _container_text(value, digits, depth)
    # Not its repr, which may hold a memory address.
    return _cut(str(getattr(value, "__qualname__", f"{type(value).__qualname__} object")))


def _container_text(value: Any, digits: int, depth: int) -> str:
    is_set = isinstance(value, set | frozenset)
    if depth > 2 or not value or (is_set and len(value) > _MOST_COMPARED):
        return counted(len(value), "item")
    items = value if is_set else list(itertools.islice(value, _MOST_ITEMS))
    texts = [_text(item, digits, depth + 1) for item in items]
    if isinstance(value, Mapping):
        held = (_text(_unless_secret(key, value[key]), digits, depth + 1) for key in items)
        texts = [f"{key}: {item}" for key, item in zip(texts, held, strict=True)]
    text = ", ".join(sorted(texts)[:_MOST_ITEMS] if is_set else texts)
    if len(value) > _MOST_ITEMS:
        text += f" and {len(value) - _MOST_ITEMS:,} more"
    return _cut(f"[{text}]" if depth else text)


def _unless_secret(key: Any, value: Any) -> Any:
    is_secret = isinstance(key, str) and isinstance(value, str) and _SECRET_NAME.search(key)
    return "***" if is_secret else value


def _is_numeric(values: Any) -> bool:
    return is_integer_dtype(values.dtype) or is_float_dtype(values.dtype)


def _is_categories(values: Any) -> bool:
    """A glance at the first rows spares counting a million loan numbers."""
    is_text = infer_dtype(values) in ("string", "categorical", "boolean")
    return is_text and values.head(1000).nunique() <= _MOST_ITEMS


def _floats(values: Any) -> np.ndarray:
    return values.to_numpy(dtype=float, na_value=np.nan)


def _within(outer: str, inner: str) -> str:
    return f"{outer}, {inner}" if outer else inner


def _cut(text: str) -> str:
    short = text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 1] + "…"
    return short.encode(errors="replace").decode()  # a lone surrogate is not valid JSON
