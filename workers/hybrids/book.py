"""A keyed table seen as a book of rows: every row that either side has, each with one position."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..runs import Selection
from .split_rows import as_slice_if_unbroken
from .split_table import Fractions, SplitTable


@dataclass(frozen=True)
class Book:
    """Positions count before's rows in order, then the new rows in after's order."""

    table: SplitTable

    def __len__(self) -> int:
        return len(self._pool_rows[0])

    @property
    def in_before(self) -> np.ndarray:
        return np.arange(len(self)) < self.table.rows.before_count

    @property
    def in_after(self) -> np.ndarray:
        return self._pool_rows[1] >= self.table.rows.before_count

    def positions(self, fractions: Fractions) -> np.ndarray:
        """The positions of a hybrid's rows, in the order in which the forecast receives them."""
        return self.table.positions(fractions)

    def column(self, name: str, after: bool, positions: np.ndarray | None = None) -> pd.Series:
        """One side's values. A row that the side lacks has the other side's."""
        rows = self._pool_rows[after] if positions is None else self._pool_rows[after][positions]
        return self.table.column(name).take(as_slice_if_unbroken(rows)).rename(name)

    def keys(self, positions: np.ndarray | None = None) -> list[pd.Series]:
        return [self.column(name, False, positions) for name in self.table.key]

    def changed_by(self, part: str) -> np.ndarray:
        """Whether the part's columns differ between the sides, for each row."""
        changed = np.zeros(len(self), bool)
        for name in self.table.columns(part):
            if self.table.column(name).changed_rows:
                changed[self.table.rows.matched] |= self.table.column(name).changed()
        return changed

    def build(self, selection: Selection) -> pd.DataFrame:
        """The selected rows, each in its own version."""
        start, end = (rows[selection.positions] for rows in self._pool_rows)
        taken = {}
        for bit, names in enumerate(selection.parts):
            taken |= dict.fromkeys(names, np.where(selection.versions >> bit & 1, end, start))
        columns = {name: self.table.column(name) for name in self.table.column_names}
        data = {name: column.take(taken.get(name, start)) for name, column in columns.items()}
        rows = pd.DataFrame(data, copy=False)
        self.table.give_attrs(rows, "before")
        return rows

    @cached_property
    def _pool_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each row's before and after values lie in the pool of the table's columns."""
        return self.table.rows.of_hybrid(new=True, exited=False)
