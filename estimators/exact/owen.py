"""The Owen value for groups nested to any depth (Owen, 1977; Mei and Lin, section 2.2)."""

import numpy as np

from ..game import Array, Ask, Coalition, Estimate, Estimator, Game, Tree, coalition_of
from .averages import contexts, unions
from .precedence import refuse_requires
from .shapley import run_limit, too_many_runs


def owen(game: Game, *, budget: int | None = None) -> Estimator:
    refuse_requires(game, "owen")
    runs = owen_runs(game.tree)
    if runs > run_limit(budget):
        raise too_many_runs(f"owen with these groups needs {runs:,} runs, more", budget)
    values = yield Ask(owen_coalitions(game.tree))
    table = values[:, 0] if runs == 2**game.size else None
    return Estimate("owen", "owen", owen_values(game.tree, values), table=table)


def owen_coalitions(tree: Tree) -> list[Coalition]:
    """The coalitions that lie on orders that keep groups together, ascending."""
    blocks = [coalition_of(child) for child in tree]
    found = unions(blocks)
    for place, child in enumerate(tree):
        if not isinstance(child, int) and (begun := owen_coalitions(child)[1:-1]):
            beside = unions(blocks[:place] + blocks[place + 1 :])
            found += [others | part for others in beside for part in begun]
    return sorted(found)


def owen_values(tree: Tree, values: Array) -> Array:
    """Players by columns, from the values of `owen_coalitions(tree)`."""
    row = {coalition: place for place, coalition in enumerate(owen_coalitions(tree))}
    contributions = np.empty((coalition_of(tree).bit_count(), values.shape[1]))
    for player, preceding, weights in contexts(tree):
        without = values[[row[coalition] for coalition in preceding]]
        joined = values[[row[coalition | 1 << player] for coalition in preceding]]
        contributions[player] = np.sum(weights[:, None] * (joined - without), axis=0)
    return contributions


def owen_runs(tree: Tree) -> int:
    """How many coalitions lie on orders that keep groups together, without listing them."""
    # At most one child is partly switched. Every other child is then wholly in or wholly out.
    # An order has at most one child partly switched, and each sibling then wholly on one side.
    begun = sum(owen_runs(child) - 2 for child in tree if not isinstance(child, int))
    return 2 ** len(tree) + 2 ** (len(tree) - 1) * begun
