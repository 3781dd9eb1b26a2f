"""From the walks of some rows to the contributions of any set of rows, with their errors.

Every row gets a prediction from the walks of rows like it, which adds up to its known change.
A set's estimate is the sum of its predictions, corrected by its walked rows' weighted misses. Each
miss adds up to 0 over the players, so every estimate adds up to the set's change.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtrit

from ..game import Array
from .draws import SortedBook

MOST_STRATA, DRAWS_IN_A_STRATUM = 200, 200
LEAST_DRAWS_TO_FIT = 20
FEW_DRAWS = 200
"""With fewer draws than this, a set's own draws may by luck show too little of its error."""


class Drawn(NamedTuple):
    """By draw."""

    rows: np.ndarray
    weights: Array
    replicate: np.ndarray
    contributions: Array
    """By draw and player."""


class Totals(NamedTuple):
    """By set. The errors are by reported row: the players, then any groups."""

    contributions: Array
    standard_error: Array
    half_width: Array


class RowSample:
    def __init__(self, book: SortedBook, expected: Array, drawn: Drawn, replicates: int) -> None:
        """`expected` is how many times a replicate draws each row, on average."""
        self._book, self._drawn, self._replicates = book, drawn, replicates
        self._expected = expected * replicates
        self._stratum, kinds = _strata(book, expected, len(drawn.rows))
        self._strata, self._moving = len(kinds), book.moving[kinds]
        own = self._stratum[drawn.rows]
        counts = np.bincount(own, minlength=self._strata)
        self._is_fitted = (counts >= LEAST_DRAWS_TO_FIT)[:, None]

        rates = self._ratio(drawn.contributions, book.size[drawn.rows])
        # What the rates leave of a row's change goes to the players that move such rows most.
        shares = self._ratio(np.abs(drawn.contributions), book.mass[drawn.rows])
        shares = np.where(shares.any(axis=1, keepdims=True), shares, self._moving)
        self._by_change = _divided(shares, shares.sum(axis=1, keepdims=True))
        self._by_size = rates - rates.sum(axis=1, keepdims=True) * self._by_change
        self._misses = drawn.contributions - self._predicted(drawn.rows)

    def totals(self, sets: np.ndarray, count: int, reported: Array | None = None) -> Totals:
        """`sets` numbers each row's set. `reported` turns players into reported rows."""
        book, drawn, replicates = self._book, self._drawn, self._replicates
        misses = self._misses if reported is None else self._misses @ reported.T
        own = sets[drawn.rows]
        predicted = sum(
            self._by_stratum(sets, count, amount) @ rates
            for amount, rates in ((book.size, self._by_size), (book.change, self._by_change))
        )
        correction = _sums(own, count, self._misses, drawn.weights) / replicates
        cells, cell = np.unique(own * replicates + drawn.replicate, return_inverse=True)
        by_cell = _sums(cell, len(cells), misses, drawn.weights)
        owner = cells // replicates
        mean = _sums(owner, count, by_cell) / replicates
        empty = replicates - np.bincount(owner, minlength=count)[:, None]
        squares = _sums(owner, count, (by_cell - mean[owner]) ** 2) + empty * mean**2
        variance = squares / (replicates * (replicates - 1))
        if (is_thin := np.bincount(own, minlength=count) < FEW_DRAWS).any():
            usual = self._usual_variance(sets, count, misses, reported)
            variance[is_thin] = np.maximum(variance, usual)[is_thin]
        error = np.sqrt(variance)
        return Totals(predicted + correction, error, error * stdtrit(replicates - 1, 0.975))

    def walks(self) -> np.ndarray:
        """How many times each row was walked."""
        return np.bincount(self._drawn.rows, minlength=len(self._stratum))

    def by_row(self, sets: np.ndarray) -> Array:
        """Rows by players: the mean of a row's own walks, or else the prediction for it.

        The rows that were not walked also share out the correction of their set and kind, so that
        the rows of each of these `sets` add up to its estimate in `totals`.
        """
        book, drawn, walks, stratum = self._book, self._drawn, self.walks(), self._stratum
        cells, cell = np.unique(sets * len(book.moving) + book.kind, return_inverse=True)
        weights = drawn.weights / self._replicates - 1 / walks[drawn.rows]
        left = _sums(cell[drawn.rows], len(cells), self._misses, weights)
        takes = (walks == 0) * book.size
        takes = np.where(np.bincount(cell, takes)[cell] > 0, takes, book.size)
        takes = np.where(np.bincount(cell, takes)[cell] > 0, takes, 1.0)
        takes /= np.bincount(cell, takes)[cell]
        # Each row is a sum of three rates, and a sparse product makes no copy of the result.
        amounts = np.column_stack([book.size, book.change, takes]).ravel()
        columns = np.column_stack([stratum, self._strata + stratum, 2 * self._strata + cell])
        rates = np.vstack([self._by_size, self._by_change, left])
        starts = np.arange(0, len(amounts) + 1, 3)
        found = csr_array((amounts, columns.ravel(), starts), (len(cell), len(rates))) @ rates
        walked, place = np.unique(drawn.rows, return_inverse=True)
        found[walked] += _sums(place, len(walked), self._misses, 1 / walks[drawn.rows])
        return found

    def _predicted(self, rows: np.ndarray) -> Array:
        own, book = self._stratum[rows], self._book
        by_size = book.size[rows, None] * self._by_size[own]
        return by_size + book.change[rows, None] * self._by_change[own]

    def _ratio(self, above: Array, below: Array, moving: np.ndarray | None = None) -> Array:
        """The ratio of two weighted sums of draws, by stratum. One with few draws borrows from
        all."""
        moving = self._moving if moving is None else moving
        own, weights = self._stratum[self._drawn.rows], self._drawn.weights
        tops = _sums(own, self._strata, above, weights)
        bottoms = np.bincount(own, weights * below, self._strata)[:, None] * moving
        pooled = _divided(tops.sum(axis=0), bottoms.sum(axis=0))
        return np.where(self._is_fitted, _divided(tops, bottoms), pooled) * moving

    def _usual_variance(
        self, sets: np.ndarray, count: int, misses: Array, reported: Array | None
    ) -> Array:
        """What a set's variance would be if its rows missed as their strata do."""
        mass, rows = self._book.mass, self._drawn.rows
        moving = self._moving if reported is None else self._moving @ reported.T > 0
        spread = self._ratio(misses**2 / mass[rows, None], mass[rows], moving)
        return self._by_stratum(sets, count, _divided(mass**2, self._expected)) @ spread

    def _by_stratum(self, sets: np.ndarray, count: int, amounts: Array) -> csr_array:
        return csr_array((amounts, (sets, self._stratum)), (count, self._strata))


def _strata(book: SortedBook, expected: Array, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's stratum, a stretch of the sorted book within one kind, and each one's kind."""
    count = min(MOST_STRATA, max(1, draws // DRAWS_IN_A_STRATUM))
    kind, passed = book.kind[book.order], np.cumsum(expected[book.order])
    stretch = np.minimum((passed * count / (passed[-1] or 1.0)).astype(int), count - 1)
    starts = np.diff(kind * count + stretch, prepend=-1) != 0
    stratum = np.empty(len(kind), int)
    stratum[book.order] = np.cumsum(starts) - 1
    return stratum, kind[starts]


def _sums(sets: np.ndarray, count: int, values: Array, weights: Array | None = None) -> Array:
    """The rows of `values`, added up by set."""
    weights = np.ones(len(sets)) if weights is None else weights
    return csr_array((weights, (sets, np.arange(len(sets)))), (count, len(sets))) @ values


def _divided(above: np.ndarray, below: np.ndarray) -> Array:
    return np.divide(above, below, np.zeros(np.broadcast(above, below).shape), where=below > 0)
