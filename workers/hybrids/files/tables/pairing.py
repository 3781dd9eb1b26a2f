"""Which rows a hybrid file can hold, in which order, and which of their cells differ."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from .located import LocatedTable

ABSENT = -1


@dataclass(frozen=True)
class Pairing:
    """`own` gives the hybrids their form, and `foreign` some of their cells and rows."""

    own: LocatedTable
    foreign: LocatedTable
    partners: np.ndarray
    """For each row of the own frame, the row of the foreign frame with its key, or ABSENT."""
    parts: Mapping[str, str]
    """The part that each named column is in."""

    def differing(self, name: str) -> np.ndarray:
        """The rows of the own frame whose partners have another value."""
        matched = np.flatnonzero(self.partners != ABSENT)
        ours = self.own.frame[name].take(matched)
        theirs = self.foreign.frame[name].take(self.partners[matched])
        blank, other_blank = ours.isna().to_numpy(), theirs.isna().to_numpy()
        differ, filled = blank != other_blank, ~(blank | other_blank)
        if isinstance(ours.dtype, pd.CategoricalDtype):
            ours, theirs = ours.astype(object), theirs.astype(object)
        differ[filled] = ours.array[filled] != theirs.array[filled]
        return matched[differ]

    def arriving(self) -> np.ndarray:
        """The rows of the foreign frame that have no partner."""
        return np.delete(np.arange(len(self.foreign.frame)), self.partners[self.partners != ABSENT])

    def order(self, count: int) -> np.ndarray:
        """The `count` rows of the own file, and between them the arriving ones, numbered on from
        there. Each arrives between the matched rows that it has for neighbours in its own file."""
        matched = np.flatnonzero(self.partners != ABSENT)
        rank = np.full(len(self.foreign.frame), ABSENT)
        rank[self.partners[matched]] = np.arange(len(matched))
        last_matched = np.maximum.accumulate(np.where(rank != ABSENT, np.arange(len(rank)), ABSENT))
        above = np.append(rank, ABSENT)[last_matched[self.arriving()]]
        end = self.own.rows[-1] + 1 if len(self.own.rows) else count
        ahead_of = np.append(self.own.rows[matched], end)[above + 1]
        return np.argsort(np.concatenate([2 * np.arange(count) + 1, 2 * ahead_of]), kind="stable")


class Writer(Protocol):
    """Writes hybrids in the form of a pairing's own file."""

    count: int
    """How many rows that file has, titles and notes included."""

    def write(self, taken: Set[str], kept: np.ndarray | None, path: Path) -> None:
        """Write the file with the other side's cells for the parts in `taken`. `kept` is a mask of
        the rows to write, in the pairing's order."""
        ...

    def gives(self, taken: Set[str], kept: np.ndarray | None, content: bytes) -> bool:
        """Whether a program could not tell that hybrid from a file of this content."""
        ...


NewWriter = Callable[[Pairing], Writer]
