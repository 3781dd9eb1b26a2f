"""Every row's figures and contributions, which are too many for the record itself."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from ...errors import StudyError, printable, suggestion
from ...estimators.game import Array
from ...estimators.rows.sample import RowSample
from ...workers.hybrids.book import Book


@dataclass(frozen=True, eq=False)
class RowFigures:
    """Arrays are by row: before's in order, then the new ones. A row is 0 where it is absent."""

    book: Book
    """`in_before` and `in_after` say which sides have each row."""
    before: Array
    after: Array
    inputs: list[str]
    """The attribution's lines, changed or not."""
    players: list[int]
    """The place among `inputs` of each column of `by_player`."""
    by_player: Array | None
    """None for a method that attributes only the total."""
    sample: RowSample | None = None
    """Of a method that samples rows. `by_player` then holds estimates."""

    @cached_property
    def keys(self) -> pd.Index:
        columns = self.book.keys()
        return pd.Index(columns[0]) if len(columns) == 1 else pd.MultiIndex.from_arrays(columns)

    def column(self, name: str, after: bool = True) -> pd.Series:
        """One side's values of a column. A row that the side lacks has the other side's."""
        table = self.book.table
        if name not in table.column_names:
            advice = suggestion(str(name), table.column_names)
            raise StudyError(f"The table {table.name} has no column {name!r}. {advice}")
        return self.book.column(name, after)

    def contributions(self) -> Array:
        """Rows by inputs."""
        assert self.by_player is not None
        return self._by_input(self.by_player)

    def summed(self, sets: np.ndarray, count: int) -> tuple[Array, Array | None]:
        """Sets by inputs: the contributions, and for a sample of rows the 95% half-widths.

        `sets` numbers each row's set, from 0. For a sample, these sums have no bias. Sums of
        `contributions` equal them only for the columns that the study names in `by`.
        """
        assert self.by_player is not None
        if self.sample:
            totals = self.sample.totals(sets, count)
            return self._by_input(totals.contributions), self._by_input(totals.half_width)
        sums = [np.bincount(sets, column, count) for column in self.by_player.T]
        return self._by_input(np.reshape(sums, (-1, count)).T), None

    def sets_by(self, columns: Sequence[str]) -> tuple[np.ndarray, pd.Index]:
        """Each row's set, and the sets' labels in order. Blank values make a set too."""
        table = pd.DataFrame({name: self.column(name) for name in columns})
        groups = table.groupby(list(table), dropna=False, observed=True)
        return groups.ngroup().to_numpy(), groups.size().index

    def _by_input(self, by_player: np.ndarray) -> Array:
        found = np.zeros((len(by_player), len(self.inputs)))
        found[:, self.players] = by_player
        return found


def as_arrow(values: pd.Series) -> pa.Array:
    """As text, if Arrow has no one type for them."""
    try:
        return pa.array(values)
    except (pa.ArrowException, ValueError):
        return pa.array([None if pd.isna(one) else printable(str(one)) for one in values])


def file_of(table: pa.Table) -> bytes:
    sink = io.BytesIO()  # Arrow's own stream would copy the whole file twice more
    with pa.ipc.new_file(sink, table.schema) as writer:
        writer.write_table(table.combine_chunks())
    return sink.getvalue()
