"""Whether two results of the same run are the same, to within another machine's rounding."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..runs import Finished, IntermediateResult
from . import row_figures
from .intermediates import restore
from .outputs import cell_name, figures_of

WITHIN = 1e-9
"""Two figures agree if they differ by less than this share of the largest value that it takes."""
_CANCELLING = 1e-14
"""They also agree within this share of the largest of all figures, because one that is near zero
may be the difference of two large ones."""


def disagreement(then: Finished, now: Finished, others: Iterable[Finished] = ()) -> str | None:
    """What differs, or None. The `others`, such as the endpoints, give the scale of each figure."""
    if (then.labels, then.numbers, then.kept) == (now.labels, now.numbers, now.kept):
        return None
    old, new, *rest = (_figures(one) for one in (then, now, *others))
    largest = max((abs(figure) for one in (old, *rest) for figure in one.values()), default=0)
    for cell in old | new:
        scale = max(abs(one.get(cell, 0.0)) for one in (old, *rest))
        was, is_now = old.get(cell), new.get(cell)
        allowed = WITHIN * scale + _CANCELLING * largest
        if was is None or is_now is None or abs(was - is_now) > allowed:
            return f"{cell_name(cell) or 'it'} was {was!r} and is now {is_now!r}"
    if then.kept and now.kept and then.kept.content != now.kept.content:
        with tempfile.TemporaryDirectory() as folder:
            pair = _restored(then.kept, folder, "then"), _restored(now.kept, folder, "now")
            return None if _are_close(*pair) else "its result is not the same"
    return None


def _restored(kept: IntermediateResult, folder: str, name: str) -> Any:
    is_rows = kept.form in (row_figures.FORM, "")  # a stored value's labels do not name that form
    return row_figures.restore(kept.content) if is_rows else restore(kept, Path(folder, name))


def _figures(one: Finished) -> dict[tuple[str, ...], float]:
    return figures_of(one.labels, one.numbers) if one.numbers else {}


def _are_close(first: Any, second: Any) -> bool:
    if type(first) is not type(second):
        return False
    if isinstance(first, Path):
        # A workbook or an archive holds the time at which it was written, so only text can tell.
        old, new = first.read_bytes(), second.read_bytes()
        return old == new or (b"\0" in old and b"\0" in new)
    if isinstance(first, pd.DataFrame):
        first, second = ([*one.columns, *(c for _, c in one.items())] for one in (first, second))
    elif isinstance(first, pd.Series):
        first, second = ([one.index.to_numpy(), one.to_numpy()] for one in (first, second))
    elif isinstance(first, Mapping):
        first, second = list(first.items()), [(key, second[key]) for key in second]
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(_are_close, first, second))
    old, new = np.asarray(first), np.asarray(second)
    if old.shape != new.shape or old.dtype.kind != "f" or new.dtype.kind != "f":
        return old.shape == new.shape and pd.Series(old.ravel()).equals(pd.Series(new.ravel()))
    scale = np.abs(old[np.isfinite(old)]).max(initial=0)
    return bool(np.allclose(old, new, rtol=0, atol=WITHIN * scale, equal_nan=True))
