"""What the planner may ask about a study's rows. Whoever makes the source does the reading."""

from collections.abc import Callable
from functools import cached_property
from hashlib import sha256

import numpy as np

from ...estimators.game import Array
from ...estimators.rows.book import Ends
from ...workers.hybrids.arguments import Split
from ...workers.runs import Run, Selection
from ..study.rows import changed_parts, kinds_of
from ..study.structure import RowLayout


class RowSource:
    """The source for a record, which has no table. It serves methods that read no row's figure."""

    def __init__(self, layout: RowLayout) -> None:
        self.layout = layout
        self.parts: tuple[tuple[str, ...], ...] = ()

    def figures(self, key: bytes) -> Array:
        """The figures of a run's rows, in the order in which the forecast received them."""
        raise NotImplementedError

    def ends(self, before: bytes, after: bytes) -> Ends:
        """The rows' figures in the before and after runs, given those runs' keys."""
        raise NotImplementedError

    def rows_of(self, chunk: int, kinds: list[int]) -> np.ndarray | None:
        """The positions of a chunk's rows of these kinds, kind by kind."""
        return None

    def selection(self, positions: np.ndarray, versions: np.ndarray) -> Selection:
        arrays = positions.astype("<i4"), versions.astype("<i8")
        name = sha256(b"".join(one.tobytes() for one in arrays)).hexdigest()[:32]
        return Selection(name, len(positions), self.layout.input_bits, self.parts, *arrays)


class TableRows(RowSource):
    """The source for a loaded study, which has its table."""

    def __init__(
        self, layout: RowLayout, table: Split, reads: int, figures: Callable[[bytes], Array]
    ) -> None:
        super().__init__(layout)
        self.table, self.book, self._figures = table, table.book, figures
        self._names = changed_parts(table, reads)
        self.parts = tuple(tuple(table.table.columns(part)) for part in self._names)
        self._reads = reads

    @cached_property
    def kinds(self) -> np.ndarray:
        return kinds_of(self.table, self._names)

    def figures(self, key: bytes) -> Array:
        return self._figures(key)

    def positions(self, switched: int) -> np.ndarray:
        """The positions of a whole hybrid's rows."""
        return self.book.positions(self.table.fractions(Run("", switched)))

    def by_position(self, switched: int, key: bytes) -> Array:
        """A whole run's figures, with 0 for the rows that it lacks."""
        figures = np.zeros(len(self.book))
        figures[self.positions(switched)] = self.figures(key)
        return figures

    def ends(self, before: bytes, after: bytes) -> Ends:
        return Ends(self.kinds, self.by_position(0, before), self.by_position(self._reads, after))

    def rows_of(self, chunk: int, kinds: list[int]) -> np.ndarray:
        return np.concatenate([self._by_chunk_and_kind[chunk, kind] for kind in kinds])

    @cached_property
    def _by_chunk_and_kind(self) -> dict[tuple[int, int], np.ndarray]:
        found, start = {}, 0
        for chunk, counts in enumerate(self.layout.chunks):
            end = start + sum(count for _, count in counts)
            rows = start + np.argsort(self.kinds[start:end], kind="stable")
            pieces = np.split(rows, np.cumsum([count for _, count in counts]))
            found |= {(chunk, kind): one for (kind, _), one in zip(counts, pieces, strict=False)}
            start = end
        return found
