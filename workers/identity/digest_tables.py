"""Arrays and tables as plain parts that do not depend on how they are laid out in memory."""

import contextlib
import datetime
import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..formats.tables.columns.text import HAS_TEXT_TYPE, is_text

LARGEST_EXACT_FLOAT = 2**53


def table_parts(value: Any, by_value: bool, reads_content: bool) -> list[Any] | None:
    """What identifies a table or an array, and None for any other value. `by_value` sets aside the
    width and kind of numbers and times."""
    reader = _Tables(by_value, reads_content)
    if type(value) in (np.ndarray, np.memmap):
        return ["array", value.shape, reader.numpy(np.asarray(value))]
    if isinstance(value, np.generic):
        return ["scalar", reader.numpy(np.asarray(value))]
    if isinstance(value, pd.DataFrame | pd.Series):
        subclass = None
        if type(value) not in (pd.DataFrame, pd.Series):
            subclass = type(value), [getattr(value, name, None) for name in value._metadata]
        if own := own_attributes(value):
            subclass = subclass, own
        if isinstance(value, pd.Series):
            return ["series", subclass, value.attrs, value.index, value.name, reader.pandas(value)]
        columns = [reader.pandas(column) for _, column in value.items()]
        return ["frame", subclass, value.attrs, value.index, value.columns, columns]
    if isinstance(value, pd.MultiIndex):
        return ["levels", *(value.get_level_values(level) for level in range(value.nlevels))]
    if isinstance(value, pd.Index):
        frequency = None if by_value else getattr(value, "freqstr", None)
        return ["index", value.name, frequency, reader.pandas(value)]
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return ["column", reader.pandas(pd.Series(value, dtype=value.dtype, copy=False))]
    if isinstance(value, pa.Table | pa.RecordBatch):
        columns = [reader.arrow(column) for column in value.columns]
        return ["arrow table", value.schema.names, _metadata(value.schema), columns]
    if isinstance(value, pa.Array | pa.ChunkedArray):
        return ["arrow array", reader.arrow(value)]
    return None


def own_attributes(table: pd.DataFrame | pd.Series) -> dict[str, Any]:
    """What its owner set on it, as in `table.name = "adverse"`. pandas drops these in a copy."""
    internal = {*table._internal_names_set, *table._metadata, *table._accessors, "_attrs", "_cache"}
    return {name: value for name, value in sorted(vars(table).items()) if name not in internal}


class _Tables:
    def __init__(self, by_value: bool, reads_content: bool) -> None:
        self.by_value = by_value
        self.reads_content = reads_content

    def pandas(self, column: Any) -> Any:
        kind = column.dtype
        if not HAS_TEXT_TYPE and is_text(column):  # so that pandas 2 gives the keys of pandas 3
            with contextlib.suppress(UnicodeError):
                parts = self.arrow(pa.array(column.to_numpy(), pa.large_string(), from_pandas=True))
                return parts if self.by_value else ["str", parts]
        if isinstance(kind, np.dtype):
            return self.numpy(column.to_numpy())
        values = column.array
        if isinstance(kind, pd.CategoricalDtype):
            return ["category", kind.ordered, kind.categories, self.numpy(values.codes)]
        if isinstance(kind, pd.DatetimeTZDtype):
            return ["zoned", str(kind.tz), self.numpy(values.tz_convert(None).to_numpy())]
        if isinstance(kind, pd.PeriodDtype):
            return [str(kind), self.numpy(values.asi8)]
        if isinstance(kind, pd.StringDtype | pd.ArrowDtype) or type(values) in _MASKED:
            try:
                parts = self.arrow(pa.array(values))
            except UnicodeError:
                parts = list(values)
            return parts if self.by_value else [str(kind), parts]
        return [str(kind), self.objects(np.asarray(values, dtype=object))]

    def numpy(self, array: np.ndarray) -> Any:
        kind = array.dtype
        if kind.names:
            return [(name, array[name]) for name in kind.names]
        if kind.kind in "OT":
            return self.objects(array.astype(object).ravel())
        if not self.reads_content:
            return None
        if kind.char in "gG":  # These hold padding, which may be anything.
            return [kind.char, [str(number) for number in array.flat]]
        if self.by_value:
            array = _standard_width(array)
        flat = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1)
        name = flat.dtype.str
        if kind.kind == "c":
            flat = flat.view(f"<f{kind.itemsize // 2}")
        if flat.dtype.kind == "f" and (missing := np.isnan(flat)).any():
            flat = flat.copy()
            flat[missing] = np.nan
        return [name, hashlib.sha256(flat.view(np.uint8).data).digest()]

    def objects(self, array: np.ndarray) -> Any:
        """Text and dates, the bulk of object columns, go through Arrow for speed."""
        missing = pd.isna(array)
        if set(map(type, array[~missing])) in ({str}, {datetime.date}):
            with contextlib.suppress(UnicodeError):
                parts = self.arrow(pa.array(array, mask=missing))
                gaps = " ".join(type(gap).__name__ for gap in array[missing])
                return parts if self.by_value else ["objects", parts, gaps]
        return array.tolist()

    def arrow(self, array: Any) -> Any:
        if not self.reads_content:
            return None
        kind = array.type
        if kind in (pa.string(), pa.string_view(), pa.large_string()):
            array, kind = array.cast(pa.large_string()), pa.large_string()
        if isinstance(array, pa.ChunkedArray):
            array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
        is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind)
        if self.by_value and (is_number or kind == pa.bool_()) and not array.null_count:
            return self.numpy(array.to_numpy(zero_copy_only=False))
        gaps = None
        if array.null_count:
            gaps = self.numpy(array.is_null().to_numpy(zero_copy_only=False))
            array = array.drop_null()
        if kind == pa.large_string():
            content = self._text(array)
        elif pa.types.is_dictionary(kind):
            content = [self.arrow(array.dictionary), self.arrow(array.indices)]
        elif pa.types.is_temporal(kind) and kind.bit_width <= 64:
            content = self.numpy(array.view(f"int{kind.bit_width}").to_numpy())
        elif is_number or kind == pa.bool_():
            content = self.numpy(array.to_numpy(zero_copy_only=False))
        elif pa.types.is_decimal(kind):
            content = self.arrow(array.cast(pa.large_string()))
        else:
            content = array.to_pylist()
        return [None if self.by_value and is_number else str(kind), gaps, content]

    def _text(self, array: Any) -> Any:
        if not len(array):
            return None
        _, offsets, characters = array.buffers()
        ends = np.frombuffer(offsets, np.int64, len(array) + 1, 8 * array.offset)
        text = memoryview(characters or b"")[ends[0] : ends[-1]]
        return [self.numpy(np.diff(ends).astype(np.uint32)), hashlib.sha256(text).digest()]


_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


def _standard_width(array: np.ndarray) -> np.ndarray:
    """The same values in the widest type of their kind, if that loses nothing."""
    kind = array.dtype.kind
    if kind == "f" or (
        kind in "iu"
        and array.min(initial=0) >= -LARGEST_EXACT_FLOAT
        and array.max(initial=0) <= LARGEST_EXACT_FLOAT
    ):
        return np.add(array, 0.0, dtype=np.float64)  # Adding zero turns -0.0 into 0.0.
    if kind in "mM":
        try:
            wide = array.astype(f"{kind}8[ns]")
        except OverflowError:
            return array
        return wide if np.array_equal(wide.astype(array.dtype), array, equal_nan=True) else array
    return array


def _metadata(schema: Any) -> list[tuple[bytes, Any]]:
    """It decides what `to_pandas` gives, except for the releases that wrote it."""
    entries = dict(schema.metadata or {})
    if b"pandas" in entries:
        entries[b"pandas"] = json.loads(entries[b"pandas"]) | {"creator": 0, "pandas_version": 0}
    return sorted(entries.items())
