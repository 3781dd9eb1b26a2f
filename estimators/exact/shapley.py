"""The Shapley value from every hybrid (Shapley, 1953; Mei and Lin, section 2.1)."""

from collections.abc import Sequence

import numpy as np

from ...errors import StudyError
from ..game import MOST_RUNS, Array, Ask, Coalition, Estimate, Estimator, Game
from .averages import shapley_weights
from .precedence import step_shares, valid_coalitions


def exact(game: Game, *, budget: int | None = None) -> Estimator:
    coalitions = every_coalition(game, run_limit(budget))
    if coalitions is None:
        runs = f"{2**game.size:,}" if game.size <= 64 else f"2^{game.size}"
        needs = "more runs" if any(game.requires) else f"{runs} runs, more"
        raise too_many_runs(f"exact on {game.size} changed inputs needs {needs}", budget)
    values = yield Ask(coalitions)
    if any(game.requires):
        return _respecting_requires(game, coalitions, values)
    weights = shapley_weights(game.size)[np.bitwise_count(np.arange(len(values) // 2))]
    contributions = np.array(
        [
            [np.sum(weights * marginals(column, player)) for column in values.T]
            for player in range(game.size)
        ]
    )
    return Estimate("exact", "shapley", contributions, table=values[:, 0])


def run_limit(budget: int | None) -> int:
    return MOST_RUNS if budget is None else min(budget, MOST_RUNS)


def every_coalition(game: Game, most: int) -> Sequence[Coalition] | None:
    """The hybrids that `exact` needs, or None if there are more than `most`."""
    if any(game.requires):
        return valid_coalitions(game.requires, most)
    return range(2**game.size) if 2**game.size <= most else None


def too_many_runs(need: str, budget: int | None) -> StudyError:
    most = run_limit(budget)
    limit = f"{'budget' if most < MOST_RUNS else 'limit'} of {most:,}"
    return StudyError(
        f"{need} than the {limit}. Cheaper: surrogate, kernel or permutation (estimates, within "
        "a budget), owen with small groups, walk, or a forecast declared as stages."
    )


def marginals(table: Array, player: int) -> Array:
    """What a player adds to each coalition of the others, from a table indexed by coalition.

    Differences come first, so that a base in billions does not swamp a gap in thousands.
    """
    halves = table.reshape(-1, 2, 1 << player)
    return (halves[:, 1] - halves[:, 0]).ravel()


def _respecting_requires(game: Game, valid: Sequence[Coalition], values: Array) -> Estimate:
    contributions = np.array(
        [
            np.sum(shares[:, None] * (values[joined] - values[ready]), axis=0)
            for ready, joined, shares in step_shares(game.requires, valid)
        ]
    )
    table = None
    if 2**game.size <= MOST_RUNS:
        table = np.full(2**game.size, np.nan)
        table[valid] = values[:, 0]
    return Estimate("exact", "precedence", contributions, table=table)
