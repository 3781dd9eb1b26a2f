"""A method's contributions as weights on its hybrids' values.

The same weights then attribute each row's figure, one run at a time, with no table of runs by rows.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ..exact.averages import contexts
from ..exact.precedence import count_orders
from ..game import Array, Coalition, Estimate, Estimator, Game, Hybrid, solve

CELLS_AT_ONCE = 2**22


def weights_of(
    game: Game,
    estimate: Estimate,
    headlines: Mapping[Hybrid, float],
    restart: Callable[[], Estimator],
) -> Array:
    """Players by the hybrids of `headlines`. The method must be linear in the values."""
    place = {hybrid: number for number, hybrid in enumerate(headlines)}
    if estimate.sampled or estimate.rule == "walk":
        return _by_replay(place, np.array(list(headlines.values())), restart)
    if estimate.rule == "precedence":
        steps = _valid_steps(game, sorted(one for one in place if isinstance(one, int)))
    else:
        steps = contexts(game.tree if estimate.rule == "owen" else tuple(range(game.size)))
    weights = np.zeros((game.size, len(place)))
    for player, preceding, shares in steps:
        weights[player, [place[coalition] for coalition in preceding]] -= shares
        weights[player, [place[coalition | 1 << player] for coalition in preceding]] += shares
    return weights


def _valid_steps(
    game: Game, valid: Sequence[Coalition]
) -> Iterator[tuple[int, list[Coalition], Array]]:
    reaching, completing = count_orders(game.requires, valid)
    for player, needed in enumerate(game.requires):
        bit = 1 << player
        ready = [coalition for coalition in valid if coalition & (needed | bit) == needed]
        shares = [reaching[each] * completing[each | bit] / completing[0] for each in ready]
        yield player, ready, np.array(shares)


def _by_replay(
    place: Mapping[Hybrid, int], headlines: Array, restart: Callable[[], Estimator]
) -> Array:
    """A column that is 1 for one hybrid and 0 for the rest is attributed that hybrid's weights."""
    count, blocks = len(place), []
    width = max(1, CELLS_AT_ONCE // count)
    for first in range(0, count, width):
        values = np.column_stack([headlines, np.eye(count, min(width, count - first), -first)])
        estimate = solve(restart(), lambda asked, v=values: v[[place[one] for one in asked]])
        blocks.append(estimate.contributions[:, 1:])
    return np.hstack(blocks)
