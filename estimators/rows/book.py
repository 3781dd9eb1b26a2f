"""The contract of an estimator that evaluates rows, not whole hybrids.

    figures = yield RowAsk(calls)       # for each call, the figures of its rows
    return RowEstimate(...)

As in game.py, what it asks depends only on its options and on earlier answers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..game import Array, Coalition

NEW, EXITED = -1, -2
"""The kinds of the rows that only one side has. Any other row's kind has a bit for each part of
the table whose columns change it. A *version* of a row has a bit for each part that is switched."""
ROWS_IN_A_CALL = 50_000


@dataclass(frozen=True)
class Roles:
    """What the players do to the rows. One player may have several roles."""

    versions: tuple[int, ...]
    """For each player, the bits of a version that it switches."""
    shared: Coalition
    """The players that switch an input outside the table, which every row of a call shares."""
    enters: Coalition
    """The player that adds the new rows, if any."""
    leaves: Coalition

    def moving(self, kinds: np.ndarray) -> np.ndarray:
        """Kinds by players: whether the player can move such a row's figure."""
        shared, enters, leaves = (
            np.array([bool(players >> player & 1) for player in range(len(self.versions))])
            for players in (self.shared, self.enters, self.leaves)
        )
        kinds = kinds[:, None]
        changed = np.maximum(kinds, 0) & np.array(self.versions, np.int64) > 0
        return changed | shared | (kinds == NEW) & enters | (kinds == EXITED) & leaves


@dataclass(frozen=True)
class Costs:
    """What things cost, in rows evaluated."""

    book: float
    """The mean of the two tables' lengths, so that the ends cost two books."""
    spent: float
    """On the ends, and on testing there that the rows are independent."""
    last_test: float
    """The cost of testing independence on one more whole hybrid, if the budget is ample."""


class Ends(NamedTuple):
    """By row. A row's figure is 0 on a side that lacks it."""

    kinds: np.ndarray
    before: Array
    after: Array


class Call(NamedTuple):
    """No row comes twice, since the forecast tells rows apart by their keys."""

    shared: Coalition
    rows: np.ndarray
    versions: np.ndarray


class RowAsk(NamedTuple):
    calls: list[Call]
    uncertainty: float | None = None
