"""The Owen value for groups nested to any depth (Owen, 1977; Mei and Lin, section 2.2)."""

import numpy as np

from .averages import contexts
from .exact import too_many_runs
from .game import MOST_RUNS, Ask, Estimate, Estimator, Game, Tree
from .precedence import refuse_requires


def owen(game: Game, *, budget: int | None = None) -> Estimator:
    refuse_requires(game, "owen")
    runs = owen_runs(game.tree)
    if runs > min(budget or MOST_RUNS, MOST_RUNS):
        raise too_many_runs(f"owen with these groups needs {runs:,} runs, more", budget)
    needed = set()
    for player, preceding, _ in contexts(game.tree):
        needed.update(preceding, (coalition | 1 << player for coalition in preceding))
    coalitions = sorted(needed)
    values = yield Ask(coalitions)
    row = {coalition: place for place, coalition in enumerate(coalitions)}
    contributions = np.empty((game.size, values.shape[1]))
    for player, preceding, weights in contexts(game.tree):
        without = values[[row[coalition] for coalition in preceding]]
        joined = values[[row[coalition | 1 << player] for coalition in preceding]]
        contributions[player] = np.sum(weights[:, None] * (joined - without), axis=0)
    table = values[:, 0] if runs == 2**game.size else None
    return Estimate("owen", "owen", contributions, table=table)


def owen_runs(tree: Tree) -> int:
    """How many coalitions lie on orders that keep groups together, without listing them."""
    begun = sum(owen_runs(child) - 2 for child in tree if not isinstance(child, int))
    return 2 ** len(tree) + 2 ** (len(tree) - 1) * begun
