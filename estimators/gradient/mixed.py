"""Shapley or Owen values over the discrete inputs and one block of all the continuous ones.

The block's value is a weighted sum of what it adds in each discrete context. Integrated Gradients
shares out each of those among the block's inputs (Mei and Lin, sections 2.3.3 and 2.4.3).
"""

from dataclasses import replace

import numpy as np

from ..exact.averages import contexts
from ..exact.owen import owen_coalitions, owen_runs, owen_values
from ..exact.precedence import refuse_requires
from ..game import Ask, Coalition, Estimator, Game, members
from ..sums.parts import restrict
from .paths import Path, continuous_players, refuse_cost
from .quadrature import Quadrature


def mixed(
    game: Game,
    *,
    grouped: bool = False,
    points: int | None = None,
    rule: str = "gauss-legendre",
    step: float | None = None,
    tolerance: float | None = None,
    budget: int | None = None,
) -> Estimator:
    refuse_requires(game, "mixed")
    quadrature = Quadrature(game, rule, step, tolerance, budget)
    allocation = "mixed_owen" if grouped else "mixed_shapley"
    continuous = continuous_players(game)
    discrete = [player for player in range(game.size) if player not in continuous]

    # The outer game: the discrete players, then the block, which stands outside every group.
    blocks = [1 << player for player in discrete]
    tree = restrict(game, discrete).tree if grouped else tuple(range(len(discrete)))
    in_contexts = 2 ** len(tree)
    if continuous:
        blocks.append(sum(1 << player for player in continuous))
        tree = (*tree, len(discrete))
    ends = owen_runs(tree)
    if len(continuous) > 1:
        usual = 8 if game.has_gradient else 4
        quadrature.choose_points("mixed", points, usual, paths=in_contexts, ends=ends)
    else:
        refuse_cost("mixed", ends, budget, "Inputs joined by `together` cost less.")

    def whole(outer: Coalition) -> Coalition:
        return sum(blocks[block] for block in members(outer))

    coalitions = [whole(outer) for outer in owen_coalitions(tree)]
    if len(continuous) > 1:
        # The block is the last player. It gets one path for each coalition that can precede it.
        *_, (_, preceding, weights) = contexts(tree)
        paths = [
            Path(game.size, continuous, weight, switched=whole(outer))
            for outer, weight in zip(preceding, weights.tolist(), strict=True)
        ]
        inside = yield from quadrature.integrate(paths, coalitions)
        outside = owen_values(tree, quadrature.known.values(coalitions))
    else:  # a block of one input needs no sharing out
        outside = owen_values(tree, (yield Ask(coalitions)))
        inside = outside[len(discrete) :]
    contributions = np.empty((game.size, outside.shape[1]))
    contributions[discrete] = outside[: len(discrete)]
    contributions[list(continuous)] = inside
    estimate = quadrature.estimate("mixed", allocation, contributions)
    names = [game.players[player] for player in discrete]
    return replace(estimate, design={"discrete": names, **estimate.design})
