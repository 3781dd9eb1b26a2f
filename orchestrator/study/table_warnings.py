"""Signs that two tables were exported differently, though each is sound by itself."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...errors import figure
from ...workers.hybrids.split_table import EXITED, NEW, SplitTable

ODD_RATIO = 50
SAMPLE_ROWS = 10_000
FEWEST_ROWS = 2


def odd_scales(before: pd.DataFrame, after: pd.DataFrame) -> Iterator[str]:
    """Percent against a fraction, or thousands against units."""
    old, new = map(_typical_sizes, (before, after))
    for name in (name for name in old if name in new):
        if not 1 / ODD_RATIO < old[name] / new[name] < ODD_RATIO:
            yield (
                f"Column {name!r} is typically {figure(old[name])} before and {figure(new[name])} "
                "after. Check that both tables use the same units."
            )


def unmatched_keys(table: SplitTable) -> Iterator[str]:
    if not table.key:
        return
    found = table.matching()
    rows, exited, new = found["rows"], found[EXITED]["examples"], found[NEW]["examples"]
    fewer = min(rows["before"], rows["after"])
    if fewer >= FEWEST_ROWS and 2 * rows["matched"] < fewer:
        yield (
            f"Only {rows['matched']:,} of {fewer:,} keys are in both tables, so the others count "
            f"as exited (such as {exited[0]!r}) or new ({new[0]!r}). Keys are text: check that "
            "both tables spell them alike."
        )


def _typical_sizes(table: pd.DataFrame) -> dict[object, float]:
    sizes = {}
    for name, values in table.iloc[:: len(table) // SAMPLE_ROWS + 1].items():
        if values.dtype.kind in "iuf":
            numbers = np.abs(values.to_numpy(float, na_value=np.nan))
            if len(filled := numbers[np.isfinite(numbers) & (numbers > 0)]) >= FEWEST_ROWS:
                sizes[name] = float(np.median(filled))
    return sizes
