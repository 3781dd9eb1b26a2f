"""Text in pandas 3, which has a type for it, and in pandas 2, which keeps it as objects."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

HAS_TEXT_TYPE = pd.Series([""]).dtype != object


def text_series(values: pa.ChunkedArray) -> pd.Series:
    """A column of text as pandas itself would read it from a CSV file, with NaN for a blank."""
    if HAS_TEXT_TYPE:
        return pd.Series(pd.array(values, dtype="str"), copy=False)
    cells = values.to_pandas().to_numpy(copy=bool(values.null_count))
    if values.null_count:
        cells[np.asarray(values.is_null())] = np.nan
    return pd.Series(cells, dtype=object, copy=False)


def is_text(values: Any) -> bool:
    """Whether a Series or an Index is of the type that pandas 3 calls str."""
    if HAS_TEXT_TYPE or values.dtype != object:
        return str(values.dtype) == "str"
    cells = values.to_numpy()
    blank = pd.isna(cells)
    return set(map(type, cells[~blank])) <= {str} and set(map(type, cells[blank])) <= {float}
