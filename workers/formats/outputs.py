"""Check what a forecast returned, and turn it into labelled numbers."""

import json
import math
import struct
from collections import Counter
from collections.abc import Iterator, Mapping
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import infer_dtype, is_integer_dtype

from ..runs import BadRun
from .label_names import is_label_name

MOST_CELLS = 100_000
MOST_DEPTH = 20
_LABELS = (
    "string",
    "boolean",
    "date",
    "datetime",
    "datetime64",
    "period",
    "categorical",
    "interval",
)

Cell: TypeAlias = tuple[str, ...]


class Labels(NamedTuple):
    """What a stored value's numbers are. A single number is one cell with no labels."""

    cells: tuple[Cell, ...] = ((),)
    levels: tuple[str, ...] = ()
    form: str | None = None
    """How its stage's result was kept, if it was."""


@lru_cache(maxsize=64)
def labels_text(labels: Labels) -> str:
    return json.dumps(labels._asdict(), separators=(",", ":"))


@lru_cache(maxsize=64)
def read_labels(text: str) -> Labels:
    fields = json.loads(text)
    return Labels(tuple(map(tuple, fields["cells"])), tuple(fields["levels"]), fields["form"])


def figures_of(labels: str | None, numbers: bytes) -> dict[Cell, float]:
    """A stored value's numbers by their labels."""
    figures = np.frombuffer(numbers, "<f8").tolist()
    return dict(zip(read_labels(labels or "").cells, figures, strict=True))


def cell_name(cell: Cell) -> str:
    return "/".join(cell)


def numbers_of(output: Any, most: int = MOST_CELLS) -> tuple[Labels, bytes]:
    """The labels of an output, and its numbers as little-endian float64."""
    if type(output) is float and math.isfinite(output):
        return Labels(), struct.pack("<d", output)
    output = _in_pandas(output, most)
    cells: list[Cell] = []
    numbers: list[float] = []
    for cell, value in _cells(output, (), most):
        cells.append(cell)
        numbers.append(_number(cell, value))
        _limit(len(cells), most)
    if not cells:
        raise BadRun(f"It returned an empty {type(output).__name__}. Return a figure, if only 0.")
    name, count = Counter(map(cell_name, cells)).most_common(1)[0]
    if count > 1:
        raise BadRun(
            f"It returned the label {name!r} {count} times. Make the labels distinct: in a "
            "DataFrame, by moving the columns that label its rows to its index."
        )
    return Labels(tuple(cells), _levels(output)), np.array(numbers, "<f8").tobytes()


def _cells(output: Any, above: Cell, most: int) -> Iterator[tuple[Cell, Any]]:
    if len(above) > MOST_DEPTH:
        raise BadRun(f"It returned labels nested more than {MOST_DEPTH} deep. Flatten them.")
    output = _in_pandas(output, most)
    if isinstance(output, pd.DataFrame):
        _limit(output.size, most)
        output = _indexed_by_labels(output)
        columns = [_labels(column) for column in output.columns]
        for row, values in zip(output.index, output.to_numpy().tolist(), strict=True):
            start = above + _labels(row)
            yield from zip([start + column for column in columns], values, strict=True)
    elif isinstance(output, Mapping | pd.Series):
        for label, value in output.items():
            yield from _cells(value, above + _labels(label), most)
    else:
        yield above, output


def _in_pandas(output: Any, most: int) -> Any:
    """The tables of polars, Arrow and DuckDB. Anything else is left as it is."""
    if type(output).__name__ == "LazyFrame":
        output = output.collect()
    is_table = hasattr(output, "__arrow_c_stream__") and hasattr(output, "columns")
    if not is_table or isinstance(output, pd.DataFrame | pd.Series):
        return output
    table = pa.table(output)
    _limit(table.num_rows * table.num_columns, most)
    return table.to_pandas()


def _indexed_by_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Columns that cannot be figures label the rows, as after groupby(..., as_index=False)."""
    labels = [
        name
        for name, values in frame.infer_objects().items()
        if infer_dtype(values) in _LABELS or (is_integer_dtype(values) and is_label_name(str(name)))
    ]
    if not labels or len(labels) == frame.shape[1]:
        return frame
    return frame.set_index(labels, append=any(frame.index.names))


def _labels(label: Any) -> Cell:
    if isinstance(label, tuple):
        return tuple(text for part in label for text in _labels(part))
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return (label.date().isoformat(),)
    if isinstance(label, float) and label.is_integer():
        return (str(int(label)),)
    return (str(label),)


def _levels(output: Any) -> tuple[str, ...]:
    if isinstance(output, pd.DataFrame):
        output = _indexed_by_labels(output)
        names = [*output.index.names, *output.columns.names]
    elif isinstance(output, Mapping):
        label, first = next(iter(output.items()))
        names = [*[None] * len(_labels(label)), *_levels(first)]
    else:
        names = list(output.index.names) if isinstance(output, pd.Series) else []
    return tuple("" if name is None else str(name) for name in names) if any(names) else ()


def _number(cell: Cell, value: Any) -> float:
    if not isinstance(value, float):
        if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):  # item() would give 0
            raise BadRun(
                f"It returned a masked value{_place(cell)}, as the mean of nothing is. Every "
                "figure must be a number. If it means zero, use numpy.ma.filled(value, 0)."
            )
        if isinstance(value, pa.Scalar):
            value = cast(Any, value).as_py()
        if getattr(value, "shape", None) == () and hasattr(value, "item"):
            value = value.item()  # NumPy, JAX and PyTorch scalars
        if isinstance(value, bool) or not isinstance(value, Real | Decimal):
            shown = repr(value)[:40] if np.isscalar(value) or value is None else "a value"
            raise BadRun(
                f"It returned {shown} of type {type(value).__name__}{_place(cell)}. Return a "
                "number (from an array of one, .item()), or a mapping, Series or DataFrame of them."
            )
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        shown = "NaN" if math.isnan(number) else "infinity"
        raise BadRun(
            f"It returned {shown}{_place(cell)}. Every figure must be finite. "
            "If a blank means zero, use fillna(0)."
        )
    return number


def _place(cell: Cell) -> str:
    return f" for {cell_name(cell)!r}" if cell else ""


def _limit(count: int, most: int) -> None:
    if count > most:
        raise BadRun(f"It returned more than {most:,} figures. Add them up, by segment say.")
