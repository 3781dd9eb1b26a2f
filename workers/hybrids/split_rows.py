"""Which row of the after table is which row of the before table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import StudyError, listing


@dataclass(frozen=True)
class Rows:
    """Positions in a pool of rows: before's, then after's matched ones in that order, then new.

    A hybrid's column is one pass along its pool, however the after table was sorted.
    """

    before_count: int
    matched: np.ndarray  # the rows of before that after has too, ascending
    after: np.ndarray  # the place in the pool of each row of after

    @property
    def count(self) -> int:
        """How many rows are in either side. Positions count before's rows, then the new ones."""
        return self.before_count + len(self.after) - len(self.matched)

    @property
    def after_positions(self) -> np.ndarray:
        """The positions of after's rows, in after's own order."""
        positions = np.concatenate([self.matched, np.arange(self.before_count, self.count)])
        return positions[self.after - self.before_count]

    @property
    def exited(self) -> np.ndarray:
        return np.delete(np.arange(self.before_count), self.matched)

    @property
    def partners(self) -> np.ndarray:
        """The after rows of `matched`."""
        return np.arange(self.before_count, self.before_count + len(self.matched))

    @property
    def new(self) -> np.ndarray:
        return np.arange(self.before_count + len(self.matched), self.before_count + len(self.after))

    @property
    def reordered(self) -> bool:
        """Whether after holds its rows in another order than hybrids do."""
        return bool((np.diff(self.after) < 0).any())

    def pool_order(self) -> np.ndarray:
        """What to take from the before table followed by the after table, to make the pool."""
        order = np.arange(self.before_count + len(self.after))
        order[self.after] = np.arange(self.before_count, len(order))
        return order

    def of_hybrid(self, *, new: bool, exited: bool) -> tuple[np.ndarray, np.ndarray]:
        """A hybrid's rows: with before's values where there is a choice, and with after's."""
        kept = self.matched if exited else np.arange(self.before_count)
        start = np.concatenate([kept, self.new]) if new else kept
        end = start.copy()
        end[np.arange(len(self.matched)) if exited else self.matched] = self.partners
        return start, end


def match_by_position(name: str, before_count: int, after_count: int) -> Rows:
    if before_count != after_count:
        raise StudyError(
            f"Input {name!r} has {before_count:,} rows before and {after_count:,} after, so its "
            "rows cannot be matched by position. Cut both tables to one length, or name the "
            "column that identifies a row with `key`."
        )
    return Rows(before_count, np.arange(before_count), before_count + np.arange(after_count))


def match_by_key(name: str, before: pd.DataFrame, after: pd.DataFrame) -> Rows:
    """Match two tables that hold the key columns alone, in the same types."""
    both = pd.concat([before, after], ignore_index=True)
    codes = both.groupby(list(both), sort=False, dropna=False).ngroup().to_numpy()
    before_codes, after_codes = codes[: len(before)], codes[len(before) :]
    _check_keys(f"The before table of input {name!r}", before, before_codes)
    _check_keys(f"The after table of input {name!r}", after, after_codes)
    # Codes count up in order of appearance, so a code below len(before) is a row of before.
    order = np.argsort(after_codes)
    places = np.empty(len(after), dtype=np.intp)
    places[order] = len(before) + np.arange(len(after))
    return Rows(len(before), after_codes[order[: (after_codes < len(before)).sum()]], places)


def as_slice_if_unbroken(rows: np.ndarray) -> np.ndarray | slice:
    """A slice of a text column costs nothing, where taking its rows one by one is slow."""
    if len(rows) and (np.diff(rows) == 1).all():
        return slice(rows[0], rows[-1] + 1)
    return rows


def key_texts(keys: pd.DataFrame) -> list[str]:
    return [" / ".join(map(str, row)) for row in keys.itertuples(index=False)]


def _check_keys(table: str, keys: pd.DataFrame, codes: np.ndarray) -> None:
    for column, values in keys.items():
        blank = values.isna()
        if not pd.api.types.is_numeric_dtype(values):
            blank |= values.astype("str").str.strip() == ""
        if blank.any():
            raise StudyError(
                f"{table} has a blank key {column!r} in these data rows: "
                f"{listing(np.flatnonzero(blank) + 1, most=5)}. Give each row a key, and remove "
                "any row of totals or notes."
            )
    counts = np.bincount(codes)
    if len(repeated := np.flatnonzero(counts > 1)):
        examples = []
        for code in repeated[:5]:
            rows = np.flatnonzero(codes == code)
            key = key_texts(keys.iloc[rows[:1]])[0]
            examples.append(f"{key!r} (data rows {listing(rows + 1, most=3)})")
        raise StudyError(
            f"{table} has duplicate keys in {listing(keys)}, {len(repeated):,} in all: "
            f"{listing(examples)}. Remove the repeats, or add a column to `key` that tells "
            "them apart."
        )
