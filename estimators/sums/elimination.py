"""The least or greatest value of a sum of small tables, by eliminating one player at a time."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..game import Array

Term: TypeAlias = tuple[tuple[int, ...], Array]
"""Players, ascending, and a value for each coalition of them. NaN rules a coalition out."""

MOST_PLAYERS = 22
"""The most players in any table that elimination builds, which then takes 32 MB."""


def extreme_of_sum(terms: Sequence[Term], extreme: np.ufunc) -> float | None:
    """`extreme` is np.fmin or np.fmax. None if it would take too large a table."""
    left = list(terms)
    while True:
        neighbours: dict[int, set[int]] = {}
        for players, _ in left:
            for player in players:
                neighbours.setdefault(player, set()).update(players)
        if not neighbours:
            return float(sum(table[0] for _, table in left))
        # The player with the fewest neighbours needs the smallest table.
        player = min(neighbours, key=lambda player: (len(neighbours[player]), -player))
        joined = sorted(neighbours[player])
        if len(joined) > MOST_PLAYERS:
            return None
        # Give each term an axis for each joined player, so that broadcasting adds them up.
        first, *others = (
            table.reshape([2 if other in players else 1 for other in reversed(joined)])
            for players, table in left
            if player in players
        )
        halves = sum(others, first).reshape(-1, 2, 1 << joined.index(player))
        joined.remove(player)
        left = [term for term in left if player not in term[0]]
        left.append((tuple(joined), extreme(halves[:, 0], halves[:, 1]).ravel()))
