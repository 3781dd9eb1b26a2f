"""One column of a split table: both sides' values in one type, and how they differ."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_float_dtype, is_integer_dtype, is_object_dtype

from ...errors import StudyError
from .split_categories import Categories, merged
from .split_rows import Rows, as_slice_if_unbroken

_KINDS = {
    "numbers": ("integer", "floating", "mixed-integer-float", "integer-na", "decimal"),
    "text": ("string",),
    "true and false": ("boolean",),
    "dates": ("datetime64", "datetime", "date", "period"),
}
_LARGEST_EXACT_INTEGER = 2**53


class Column:
    """Holds each value once, in the pool order of `Rows`, and hands out only copies."""

    def __init__(self, before: pd.Series, after: pd.Series, dtype: Any, rows: Rows) -> None:
        both = pd.concat([_as_type(before, dtype), _as_type(after, dtype)], ignore_index=True)
        # Series.take may leave Arrow text in two pieces, which every later take would join anew.
        self._pool = pd.Series(both.array.take(rows.pool_order()), dtype=both.dtype, copy=False)
        self._rows = rows
        # An endpoint keeps the user's own type, so a side that had to be converted is kept too.
        self._converted = {
            side: values.reset_index(drop=True).copy()
            for side, values in (("before", before), ("after", after))
            if not same_type(values.dtype, dtype)
        }
        are_categories = all(isinstance(s.dtype, pd.CategoricalDtype) for s in (before, after))
        self.categories = Categories(before, after) if are_categories and self._converted else None
        self._is_numeric = is_integer_dtype(dtype) or is_float_dtype(dtype)
        self.changed_rows = int(self.changed().sum())
        self.obstacle = self._obstacle() if self.changed_rows else None

    def side(self, side: str) -> pd.Series:
        """The column as the user gave it, "before" or "after"."""
        if side in self._converted:
            return _with_own_categories(self._converted[side].copy())
        if side == "before":
            return self.take(slice(self._rows.before_count))
        return self.take(as_slice_if_unbroken(self._rows.after))

    def take(self, rows: np.ndarray | slice) -> pd.Series:
        pool = self._pool.array
        values = pool[rows].copy() if isinstance(rows, slice) else pool[rows]
        return _with_own_categories(pd.Series(values, dtype=self._pool.dtype, copy=False))

    def floats(self, rows: np.ndarray | slice) -> np.ndarray:
        return np.asarray(self.take(rows).astype(float).array)

    def of_hybrid(self, start: Any, end: Any, share: Any, in_after_layout: bool) -> Any:
        """The column's values between the rows `start` and `end`, by one share or one a row."""
        if isinstance(share, np.ndarray):
            start, end = (np.arange(len(self._pool))[rows] for rows in (start, end))
            start, share = np.where(share == 1, end, start), share % 1
        elif share == 1:
            start, share = end, 0
        if not np.any(share):
            values = self.take(start)
            return self.categories.applied(values, in_after_layout) if self.categories else values
        values = self.floats(start)
        step = _step(values, self.floats(end))
        step *= share
        return np.add(values, step, out=step)

    def changed(self) -> np.ndarray:
        """Whether each matched row differs between the sides."""
        sides = self._rows.matched, self._rows.partners
        return _differ(*(self.take(as_slice_if_unbroken(side)) for side in sides))

    def change(self) -> np.ndarray:
        """After minus before, for the matched rows."""
        return _step(self.floats(self._rows.matched), self.floats(self._rows.partners))

    def summary(self) -> dict[str, Any]:
        """How many matched rows changed, and for numbers their totals."""
        summary: dict[str, Any] = {"rows_changed": self.changed_rows}
        if self._is_numeric:
            for side, rows in (("before", self._rows.matched), ("after", self._rows.partners)):
                values = self.floats(rows)
                summary[side] = float(values[np.isfinite(values)].sum())
        return summary

    def _obstacle(self) -> str | None:
        """Why no value lies between the two sides, as the end of a sentence about the column."""
        if not self._is_numeric:
            return f"holds {kind(self._pool).replace('numbers', 'numbers as Python objects')}"
        start, end = self.floats(self._rows.matched), self.floats(self._rows.partners)
        if (np.isnan(start) != np.isnan(end)).any():
            return "is blank on one side only in some rows"
        if ((np.isinf(start) | np.isinf(end)) & (start != end)).any():
            return "changes to or from infinity in some rows"
        return None


def kind(values: pd.Series) -> str:
    """What a column holds, in a user's words."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "categories"
    inferred = infer_dtype(values, skipna=True)
    return next((word for word, names in _KINDS.items() if inferred in names), f"{inferred} values")


def same_type(one: Any, other: Any) -> bool:
    """Stricter than ==, which overlooks the order of categories and so their codes."""
    if isinstance(one, pd.CategoricalDtype) and isinstance(other, pd.CategoricalDtype):
        return one == other and one.categories.equals(other.categories)
    return one == other


def common_type(label: str, before: pd.Series, after: pd.Series) -> Any:
    """A type that holds every value of both sides unchanged."""
    for values in (before, after):
        _check_single_values(label, values)
    if isinstance(before.dtype, pd.CategoricalDtype) and isinstance(
        after.dtype, pd.CategoricalDtype
    ):
        return _common_categories(label, before.dtype, after.dtype)
    for blank, filled in ((before, after), (after, before)):
        if blank.isna().all() and before.dtype != after.dtype:
            # Reindexing gives the type that pandas uses for this column with gaps in it.
            dtype = filled.iloc[:0].reindex(range(min(len(blank), 1))).dtype
            return _checked_for_rounding(label, dtype, filled)
    before, after = _without_categories(before), _without_categories(after)
    dtype = pd.concat([before.iloc[:0], after.iloc[:0]]).dtype
    if before.isna().all() or after.isna().all():
        return dtype
    if kind(before) != kind(after) and "mixed" not in kind(before) + kind(after):
        raise _unmixable(label, kind(before), kind(after))
    if kind(before) == "dates" and before.dtype != after.dtype:
        if is_object_dtype(dtype):
            raise _unmixable(label, f"dates as {before.dtype}", f"as {after.dtype}")
        try:
            for values in (before, after):
                values.astype(dtype)
        except pd.errors.OutOfBoundsDatetime:
            raise _unmixable(label, f"dates as {before.dtype}", f"as {after.dtype}") from None
    return _checked_for_rounding(label, dtype, before, after)


def _as_type(values: pd.Series, dtype: Any) -> pd.Series:
    values = values.astype(dtype)  # which leaves the same categories in their own order
    is_category = isinstance(dtype, pd.CategoricalDtype)
    return values.cat.set_categories(dtype.categories) if is_category else values


def _unmixable(label: str, before: str, after: str) -> StudyError:
    return StudyError(
        f"{label} holds {before} before and {after} after, which cannot be mixed. "
        "Give it one type in both tables."
    )


def _check_single_values(label: str, values: pd.Series) -> None:
    if is_object_dtype(values.dtype) or isinstance(values.dtype, pd.ArrowDtype):
        try:
            values.unique()
        except (TypeError, NotImplementedError):
            raise StudyError(
                f"{label} holds lists or other containers, but a split table has one value in "
                "each cell. Spread it over several columns or leave it out."
            ) from None


def _checked_for_rounding(label: str, dtype: Any, *sides: pd.Series) -> Any:
    for values in sides:
        if is_float_dtype(dtype) and is_integer_dtype(values.dtype):
            inexact = (values > _LARGEST_EXACT_INTEGER) | (values < -_LARGEST_EXACT_INTEGER)
            if inexact.any():
                raise StudyError(
                    f"{label} holds {values.loc[inexact].iloc[0]} on one side and floats or blanks "
                    "on the other, and mixing them would round it. Make it text in both tables."
                )
    return dtype


def _common_categories(label: str, before: pd.CategoricalDtype, after: pd.CategoricalDtype) -> Any:
    if not (before.ordered or after.ordered):
        return pd.CategoricalDtype(merged(before.categories, after.categories))
    for wide, narrow in ((before, after), (after, before)):
        shared = wide.categories[wide.categories.isin(narrow.categories)]
        if before.ordered == after.ordered and shared.equals(narrow.categories):
            return wide
    raise _unmixable(label, "categories in one order", "in another")


def _without_categories(values: pd.Series) -> pd.Series:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return pd.Series(np.asarray(values))
    return values


def _with_own_categories(values: pd.Series) -> pd.Series:
    """Copies of a categorical share its list of categories, which a forecast could overwrite."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.rename_categories(values.dtype.categories.copy(deep=True))
    return values


def _differ(before: pd.Series, after: pd.Series) -> np.ndarray:
    blank_before, blank_after = before.isna().to_numpy(), after.isna().to_numpy()
    differ = blank_before != blank_after
    blank = blank_before | blank_after
    filled = ~blank if blank.any() else slice(None)
    differ[filled] = before.array[filled] != after.array[filled]
    return differ


def _step(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """End minus start, in place of end; zero where both are blank or the same infinity."""
    with np.errstate(invalid="ignore"):
        step = np.subtract(end, start, out=end)
    step[np.isnan(step)] = 0.0
    return step
